import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  MoreThan,
  OneToMany,
  PrimaryColumn,
  RelationId,
} from 'typeorm';
import { CrudRepository } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { useUnit } from './library';

const CENTS = { to: (n) => n * 100, from: (n) => n / 100 };

@Entity('cart')
class Cart {
  @PrimaryColumn('int') id!: number;
  @Column('int', { transformer: CENTS }) total!: number;
  @DeleteDateColumn() deletedAt!: Date;
  @OneToMany(() => Item, (item) => item.cart, { eager: true }) items!: Item[];
  @ManyToMany(() => Item) @JoinTable({ name: 'wish' }) wishes!: Item[];
  @RelationId((cart: Cart) => cart.wishes) wishIds!: number[];
}

@Entity('item')
class Item {
  @PrimaryColumn('int') id!: number;
  @DeleteDateColumn({ select: false }) deletedAt!: Date;
  @ManyToOne(() => Cart, (cart) => cart.items) cart!: Cart;
}

class Carts extends CrudRepository(Cart, ['findByDeletedAtNotNull']) {}

describe.each(KINDS)('loading on %s', (kind) => {
  const openEmpty = useUnit(kind, [Cart, Item]);
  async function open(compiledQueries = true) {
    const { units, database } = await openEmpty({ compiledQueries });
    await database.query('INSERT INTO cart (id, total) VALUES (1, 500), (2, 500)');
    await database.query("INSERT INTO item VALUES (1, NULL, 1), (2, '2024-01-01', 1)");
    await database.query('INSERT INTO wish VALUES (1, 1), (1, 2)');
    return units.repository(Carts);
  }

  test("a page transforms an operator's value once", async () => {
    const carts = await open(false);
    expect((await carts.findPage({ page: 0, size: 1 }, { total: MoreThan(1) })).total).toBe(2);
  });

  test('a limit shows no id of a soft-deleted row', async () => {
    const carts = await open();
    expect((await carts.findAll({ id: 1 }, { limit: 1 }))[0].wishIds).toEqual([1]);
  });

  test.each([{}, { limit: 1 }])(
    'nor does a condition on the delete date, with %j',
    async (range) => {
      const carts = await open();
      await carts.manager.softDelete(Cart, 1);
      expect(await carts.findByDeletedAtNotNull(range)).toMatchObject([{ id: 1, wishIds: [1] }]);
      const [whole] = await carts.findByDeletedAtNotNull({ ...range, withDeleted: true });
      expect(whole.items).toHaveLength(2);
    },
  );

  test('a limit goes with a join and a column that is never selected', async () => {
    const { units } = await openEmpty();
    const items = units.repository(class extends CrudRepository(Item) {});
    await items.saveAll([{ id: 1 }, { id: 2 }]);
    const found = await items.findAll(undefined, { relations: { cart: true }, limit: 1 });
    expect(found).toEqual([{ id: 1, cart: null }]);
  });

  test('an eager relation is loaded below a path that has named it', async () => {
    const carts = await open();
    const cart = await carts.getById(1, { relations: { items: { cart: true } } });
    expect(cart.items[0].cart.items).toHaveLength(1);
  });
});
