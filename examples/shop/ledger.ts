import { Column, Entity, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { CrudRepository, Unit } from 'typeorm-units';

/** Double entry: an order adds its total to `receivable`, and takes it from `sales`. */
@Entity('entries')
@Unique('entries_order_id_account_key', ['orderId', 'account'])
export class Entry {
  @PrimaryGeneratedColumn()
  id!: number;

  /** No foreign key can guard this: the order is in another database. */
  @Column('integer', { name: 'order_id' })
  orderId!: number;

  @Column('text')
  account!: 'receivable' | 'sales';

  @Column('integer', { name: 'amount_cents' })
  amountCents!: number;
}

// The compiler works out the signatures of listed names.
@Unit('ledger')
export class Ledger extends CrudRepository(Entry, ['findByOrderIdOrderByAccount']) {}
