import { CrudRepository, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Order, useOrders } from './orders';

class Orders extends CrudRepository(Order, ['findPageByState']) {}

describe.each(KINDS)('the total of a page on %s', (kind) => {
  const openOrders = useOrders(kind);
  async function open() {
    const opened = await openOrders();
    const { units, sent } = opened;
    /** The ids, the total, and whether a statement of its own has counted. */
    const read = async (page) => {
      sent.length = 0;
      const { items, total } = await page();
      return [items.map(({ id }) => id), total, sent.some((sql) => /^SELECT COUNT/.test(sql))];
    };
    return { ...opened, orders: units.repository(Orders), read };
  }
  const countsApart = kind !== 'postgres';

  test('comes with the items on PostgreSQL, unless the last page was short', async () => {
    const { orders, read, sent } = await open();
    const page = (page) => read(() => orders.findPageByState('open', { page, size: 2 }));
    expect(await page(0)).toEqual([[1, 2], 3, countsApart]);
    expect(await page(1)).toEqual([[3], 3, false]);
    await page(1);
    expect(sent.join()).not.toMatch(/COUNT/);
    expect(await page(0)).toEqual([[1, 2], 3, true]);
    expect(await page(0)).toEqual([[1, 2], 3, countsApart]);
  });

  test('is counted apart where no row could carry it', async () => {
    const { orders, read } = await open();
    const page = (state, page) => read(() => orders.findPageByState(state, { page, size: 1 }));
    await page('open', 0);
    expect(await page('open', 7)).toEqual([[], 3, true]);
    await page('open', 0);
    expect(await page('none', 0)).toEqual([[], 0, false]);
  });

  test('counts entities, and deleted ones only if they are asked for', async () => {
    const { orders, manager, read } = await open();
    await manager.softDelete(Order, 4);
    const page = (options) => read(() => orders.findPage({ page: 1, size: 1 }, options));
    const relations = { lines: true, gift: true };
    expect(await page({ relations })).toEqual([[2], 3, countsApart]);
    expect(await page({ relations, withDeleted: true })).toEqual([[2], 4, countsApart]);
    expect(await page({ relations: { gift: true } })).toEqual([[2], 3, countsApart]);
  });

  test.each([
    ['StateAndNote', ['open', 'kept'], true],
    ['NoteAndState', ['kept', 'open'], true],
    ['GiftId', [1], true],
    ['Note', ['kept'], false],
    ['Total', [10], false],
    ['StateAndTotal', ['open', 10], false],
    ['StateOrNote', ['open', 'kept'], false],
    ['StateContaining', ['pe'], false],
    ['StateIgnoreCase', ['OPEN'], false],
    ['GiftName', ['bolt'], false],
    ['LinesQuantity', [5], false],
  ])('comes with the items only if an index has just the matches: %s', async (by, values, does) => {
    const { units, read } = await open();
    const name = `findPageBy${by}`;
    const orders = units.repository(class extends CrudRepository(Order, [name]) {});
    const [ids, , isApart] = await read(() => orders[name](...values, { page: 0, size: 1 }));
    expect([ids, isApart]).toEqual([[1], countsApart || !does]);
  });

  test('sees a managed change, and leaves entities that can be saved', async () => {
    const { orders, read } = await open();
    const first = () => orders.findPageByState('open', { page: 0, size: 1 });
    const change = async () => {
      (await orders.getById(4)).state = 'open';
      expect(await read(first)).toEqual([[1], 4, countsApart]);
    };
    await runInTransaction(change, { managed: true });
    const [order] = (await first()).items;
    expect(order).toEqual(await orders.getById(1));
    await orders.save(Object.assign(order, { total: 11 }));
    expect(await orders.getById(1)).toMatchObject({ total: 11, version: 2 });
  });
});
