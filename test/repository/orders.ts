import { Column, DeleteDateColumn, Entity, JoinTable, ManyToMany, ManyToOne } from 'typeorm';
import { Index, OneToMany, PrimaryColumn, UpdateDateColumn, VersionColumn } from 'typeorm';
import { CrudRepository, ModifiedBy } from 'typeorm-units';
import { Min } from 'class-validator';
import type { Kind } from '../support/databases';
import { useUnit } from './library';

export class Place {
  @Column('varchar', { nullable: true }) city: string | null = 'nowhere';
  @Column('varchar') street: string = 'none';
}

@Entity()
export class Product {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity('orders')
@Index(['state', 'note'])
@Index(['giftId'])
@Index(['total'], { where: 'total > 1000' })
export class Order {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') state: string = 'draft';
  @Column('int') @Min(0) total!: number;
  @Column('varchar', { nullable: true }) note!: string | null;
  @Column(() => Place) place = new Place();
  @Column('int', { nullable: true }) giftId!: number | null;
  @ManyToOne(() => Product) gift: Product | null = null;
  @OneToMany(() => Line, (line) => line.order, { cascade: true }) lines!: Line[];
  @ManyToMany(() => Product) @JoinTable() extras!: Product[];
  @VersionColumn() version!: number;
  @UpdateDateColumn() updatedAt!: Date;
  @ModifiedBy() modifiedBy!: string | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity('order_lines')
export class Line {
  @PrimaryColumn('int') id!: number;
  @Column('int') quantity: number = 1;
  @Column('varchar', { nullable: true }) remark!: string | null;
  @ManyToOne(() => Order, (order) => order.lines, { nullable: false }) order!: Order;
  @ManyToOne(() => Product, { eager: true }) product!: Product | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

/** Orders 1 to 4. Order n has the lines n1 and n2, of the products 1 and 2. */
export function useOrders(kind: Kind) {
  const open = useUnit(kind, [Product, Order, Line]);
  return async (config: Parameters<typeof open>[0] = {}) => {
    const opened = await open(config);
    const { manager, units, sent } = opened;
    const ids = [1, 2, 3, 4];
    await manager.insert(Product, [
      { id: 1, name: 'bolt' },
      { id: 2, name: 'nut' },
    ]);
    const place = { city: 'Oslo', street: 'Storgata' };
    const common = { note: 'kept', place, gift: { id: 1 }, updatedAt: new Date(2020, 0) };
    await manager.insert(
      Order,
      ids.map((id) => ({ id, state: id < 4 ? 'open' : 'paid', total: id * 10, ...common })),
    );
    const line = (id: number, n: number) => ({
      id: id * 10 + n,
      order: { id },
      product: { id: n },
    });
    await manager.insert(
      Line,
      ids.flatMap((id) => [1, 2].map((n) => ({ ...line(id, n), quantity: 5, remark: 'kept' }))),
    );
    sent.length = 0;
    const of = (entity: any): any => units.repository(class extends CrudRepository(entity) {});
    return { ...opened, orders: of(Order), lines: of(Line), products: of(Product) };
  };
}
