import { CrudRepository, EntityValidationError, OptimisticLockError } from 'typeorm-units';
import { QueryArgumentError, QueryDerivationError } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';
import { Book, idsOf, LIBRARY, sortedIds, useUnit } from './library';
import { Line, Order, Product, useOrders } from './orders';

const tomorrow = new Date(Date.now() + 2 * 86_400_000);

describe.each(KINDS)('writes by name on %s', (kind) => {
  const open = useOrders(kind);

  it('refuse a value that its column cannot hold', async () => {
    const { orders, sent } = await open();
    sent.length = 0;
    for (const patch of [
      { note: { a: 1 } },
      { note: ['a'] },
      { total: NaN },
      { place: { city: {} } },
    ])
      await expect(orders.updateById(1, patch as never)).rejects.toThrow(QueryArgumentError);
    expect(sent).toEqual([]);
  });

  it('update what findBy would give, with the rules of the entity', async () => {
    const { orders, manager } = await open({ currentUser: () => 'ann' });
    await manager.softDelete(Order, 3);
    const patch = Object.freeze({ note: 'new', place: { city: 'Rome' }, gift: { id: 2 } });
    expect(await orders.updateByStateAndLinesProductName('open', 'nut', patch)).toBe(2);
    const order = await orders.getById(1, { relations: { gift: true } });
    expect(order).toMatchObject({ ...patch, version: 2, modifiedBy: 'ann', total: 10 });
    expect(order.updatedAt.getFullYear()).toBeGreaterThan(2020);
    expect(sortedIds(await orders.findByNote('kept', { withDeleted: true }))).toEqual([3, 4]);

    await expect(orders.updateById(1, { total: -1 })).rejects.toThrow(EntityValidationError);
    const stale = orders.updateByTotalGreaterThan(0, { note: 'stale', version: 1 });
    await expect(stale).rejects.toThrow(OptimisticLockError);
    expect(await orders.countByNote('stale')).toBe(0);
    expect(await orders.updateByLinesIdIn([11, 21], { note: 'fresh', version: 2 })).toBe(2);
    expect(await orders.updateByIdAndVersion(1, 3, { note: 'by hand', version: 9 })).toBe(1);
    expect(await orders.updateById(99, { note: 'none', version: 1 })).toBe(0);
    const all = await orders.findByOrderById();
    expect(all.map(({ version }) => version)).toEqual([9, 3, 1]);
  });

  it('soft-delete the live rows, and restore the deleted ones', async () => {
    const { orders } = await open();
    expect(await orders.softDeleteByIdOrLinesId(1, 21)).toBe(2);
    expect(await orders.softDeleteByState('open')).toBe(1);
    expect(idsOf(await orders.findAll())).toEqual([4]);
    expect(await orders.restoreByTotalGreaterThanAndGiftName(10, 'bolt')).toBe(2);
    const all = await orders.findByOrderById();
    expect(all.map(({ id, version }) => [id, version])).toEqual([
      [2, 3],
      [3, 3],
      [4, 1],
    ]);
  });

  it('compare a key by its foreign key, though its row is soft-deleted', async () => {
    const { orders, lines, manager } = await open();
    await orders.save({ id: 4, extras: [{ id: 1 }] });
    await manager.softDelete(Order, [1, 2]);
    await manager.softDelete(Product, 1);
    expect(idsOf(await orders.findByExtras(1))).toEqual([4]);
    expect([await lines.countByOrderIdIn([1, 2]), await lines.countByOrderState('open')]).toEqual([
      4, 2,
    ]);
    expect([await lines.deleteByOrder(1), await lines.removeByOrderId(2)]).toEqual([2, 2]);
  });

  it('reach deleted rows by a condition on the delete date, and only by that', async () => {
    const { orders, lines, manager } = await open();
    await manager.softDelete(Line, [11, 12, 21]);
    await manager.softDelete(Product, 1);
    expect(await lines.findByDeletedAtNotNullOrderById()).toMatchObject([
      { id: 11, product: null },
      { id: 12, product: { id: 2 } },
      { id: 21, product: null },
    ]);
    expect(sortedIds(await lines.findByOrderOrIdAndDeletedAtNotNull(2, 11))).toEqual([11, 22]);
    expect(sortedIds(await orders.findByLinesDeletedAtNotNull())).toEqual([1, 2]);
    expect(sortedIds(await lines.findByProductDeletedAtIsNull())).toEqual([22, 32, 42]);
    expect(await lines.deleteByProductDeletedAtBefore(tomorrow)).toBe(2);
    expect(await lines.removeByIdAndDeletedAtBefore(11, tomorrow)).toBe(1);
    expect(await lines.deleteByDeletedAtBefore(tomorrow)).toBe(2);
    expect(await lines.count(undefined, { withDeleted: true })).toBe(3);
  });
});

describe('a name', () => {
  const open = useOrders('sqlite');
  const openLibrary = useUnit('sqlite', LIBRARY);

  it('may have the words of Spring', async () => {
    const { lines } = await open();
    expect(await lines.findTopByQuantityOrderByIdDesc(5)).toMatchObject({ id: 42 });
    expect(idsOf(await lines.findFirst3ByQuantity(5))).toEqual([11, 12, 21]);
    expect(await lines.deleteAllByProductName('nut')).toBe(4);
  });

  it('that updates refuses a patch that would not be stored as given', async () => {
    const { orders, sent } = await open();
    for (const patch of [
      ...[undefined, 'paid', {}, { note: undefined }, { note: 'a', nte: 'b' }],
      ...[{ note: 'a', lines: [] }, { extras: [] }, { place: { city: undefined } }],
      ...[
        { gift: { id: undefined } },
        { note: 'a', gift: {} },
        { gift: Promise.resolve({ id: 1 }) },
      ],
    ])
      await expect(orders.updateById(1, patch)).rejects.toThrow(QueryArgumentError);
    expect(sent).toEqual([]);
  });

  it('of any name rejects where it is called, and is no function where it is read', async () => {
    abstract class Books extends CrudRepository(Book) {
      abstract newest(): Promise<Book>;
      abstract oldest<T>(): Promise<T>;
      declare queryRunner?: object;
      declare searchIndex?: object;
      declare warmUp?: () => void;
      both() {
        return Promise.all([this.oldest<Book>()]);
      }
    }
    const books = (await openLibrary()).units.repository(Books);
    await expect(books.newest()).rejects.toThrow(/Books.newest cannot be derived/);
    await expect(books.both()).rejects.toThrow(QueryDerivationError);
    expect([books.queryRunner, books.searchIndex]).toEqual([undefined, undefined]);
    expect([books.warmUp?.(), Reflect.get(books, 'queryRunner')]).toEqual([undefined, undefined]);
  });

  it('that cannot be derived rejects, and leaves a field that has no value alone', async () => {
    class Books extends CrudRepository(Book) {
      declare cacheById?: Map<number, Book>;
      declare findHook?: () => string;
      peek() {
        return [this.cacheById, this.findHook?.()];
      }
    }
    const books: any = (await openLibrary()).units.repository(Books);
    for (const [name, message] of [
      ['fetchByTitle', /Books.fetchByTitle cannot be derived/],
      ['findDistinctTop3ByTitle', /cannot be derived/],
      ['findBytitle', /cannot be derived/],
      ['getNewest', /cannot be derived/],
      ['softDeleteByTitle', /needs a @DeleteDateColumn/],
      ['updateByOrderById', /would update every row/],
    ] as const) {
      const error = await failureOf(books[name]('a'));
      expect(error).toBeInstanceOf(QueryDerivationError);
      expect(error.message).toMatch(message);
    }
    expect(books.peek()).toEqual([undefined, undefined]);
    const probes = 'then catch onModuleDestroy beforeApplicationShutdown asymmetricMatch inspect';
    expect(probes.split(' ').filter((name) => books[name])).toEqual([]);
  });
});
