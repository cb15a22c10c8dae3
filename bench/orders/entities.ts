import 'reflect-metadata';
import {
  Column,
  CreateDateColumn,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
  type DataSourceOptions,
} from 'typeorm';
import { connectionOptions, databaseOf } from '../suite';

abstract class Dated {
  @PrimaryGeneratedColumn({ type: 'int' }) id!: number;
  @CreateDateColumn() created!: Date;
  @UpdateDateColumn() updated!: Date;
}

@Entity('customer')
export class Customer extends Dated {
  @Column('varchar') name!: string;
  tags!: string[];
  settings!: { language: string; newsletter: boolean };
  @VersionColumn({ type: 'int' }) version!: number;
}

@Entity('product')
export class Product extends Dated {
  @Column('varchar') name!: string;
  @Column('decimal', { precision: 10, scale: 2 }) price!: string;
}

@Entity('orders')
@Index('orders_region', ['region', 'created'])
export class Order extends Dated {
  @Column('int') region!: number;

  @ManyToOne(() => Customer, { nullable: false })
  @JoinColumn({ name: 'customer_id' })
  customer!: Customer;

  @OneToMany(() => Line, (line) => line.order, { cascade: true }) lines!: Line[];
}

@Entity('line')
export class Line {
  @PrimaryGeneratedColumn({ type: 'int' }) id!: number;
  @Column('int') quantity!: number;

  @ManyToOne(() => Order, (order) => order.lines, { nullable: false })
  @JoinColumn({ name: 'order_id' })
  order!: Order;

  @ManyToOne(() => Product, { nullable: false })
  @JoinColumn({ name: 'product_id' })
  product!: Product;
}

/** Call it once in a process: it declares the two columns whose types depend on the database. */
export function typeormOptions(url: string | undefined): DataSourceOptions {
  const isPostgres = databaseOf(url) === 'postgres';
  const tags = isPostgres ? Column('text', { array: true }) : Column('simple-array');
  tags(Customer.prototype, 'tags');
  Column({ type: isPostgres ? 'jsonb' : 'simple-json' })(Customer.prototype, 'settings');
  return connectionOptions(url, [Customer, Product, Order, Line]);
}
