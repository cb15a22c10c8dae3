import { IsEmail, IsInt, Matches, Max, Min } from 'class-validator';
import { Column, CreateDateColumn, Entity, Index, JoinColumn } from 'typeorm';
import { ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { CreatedBy, CrudRepository, Query, Unit } from 'typeorm-units';
import { NAME } from './parts';

const email = { message: 'Enter an email address, such as name@example.com.' };

@Entity('orders')
export class Order {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('text')
  @Matches(NAME, { message: 'Enter your name, in up to 80 characters.' })
  customer!: string;

  @Column('text')
  @IsEmail({}, email)
  @Matches(/^\P{Cc}*$/u, email)
  email!: string;

  @Column('integer', { name: 'total_cents' })
  @Max(100_000_000, { message: 'One order can come to {{0, euros}} at most.' })
  totalCents!: number;

  @OneToMany(() => OrderLine, (line) => line.order, { cascade: ['insert'] })
  lines!: OrderLine[];

  @CreateDateColumn({ name: 'created_at' })
  createdAt!: Date;

  @Column('text', { name: 'created_by', nullable: true })
  @CreatedBy()
  createdBy!: string | null;
}

/** A copy of the part as it was sold, so that editing or deleting the part changes no order. */
@Entity('order_lines')
export class OrderLine {
  @PrimaryGeneratedColumn()
  id!: number;

  @ManyToOne(() => Order, (order) => order.lines, { nullable: false })
  @JoinColumn({ name: 'order_id', foreignKeyConstraintName: 'order_lines_order_id_fkey' })
  @Index('order_lines_order_id_idx')
  order!: Order;

  @Column('text')
  sku!: string;

  @Column('text')
  name!: string;

  @Column('integer', { name: 'price_cents' })
  priceCents!: number;

  @Column('integer')
  @IsInt()
  @Min(1)
  quantity!: number;
}

@Unit('orders')
export abstract class Orders extends CrudRepository(Order) {
  @Query('SELECT id, total_cents AS cents FROM orders')
  abstract totals: () => Promise<{ id: number; cents: number }[]>;
}
