import { Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { In, MoreThan, OptimisticLockVersionMismatchError, Raw } from 'typeorm';
import {
  CrudRepository,
  NonUniqueResultError,
  OptimisticLockError,
  QueryArgumentError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';
import { collect, idsOf, sortedIds, useUnit } from './library';
import { Line, Order, Product, useOrders } from './orders';

const relations = { lines: { product: true } };
const linesOf = (found: Order[]) => found.map(({ lines }) => sortedIds(lines));
const request = { page: 0, size: 1 };

describe.each(KINDS)('the last argument of a finder on %s', (kind) => {
  const open = useOrders(kind);

  describe.each([true, false])('with compiledQueries %s', (compiledQueries) => {
    let shop: Awaited<ReturnType<typeof open>>;
    beforeEach(async () => void (shop = await open({ compiledQueries })));

    it('loads relations in every finder, and builds a shape once if it may', async () => {
      const { orders, manager, units } = shop;
      const finders = [
        (id) => orders.findById(id, { relations }),
        (id) => orders.getById(id, { relations }),
        (id) => orders.findAllById([id], { relations }),
        (id) => orders.findAll({ id }, { relations, limit: id }),
        (id) => orders.findOne({ total: id * 10 }, { relations }),
        (id) => orders.findOne({ lines: { id: id * 10 + 1 } }, { relations }),
        (id) => orders.findPage(request, { id }, { relations }),
        (id) => orders.findPage({ id }, request, { relations }),
        (id) => orders.findPage({ page: id - 1, size: 1 }, { relations }),
        (id) => orders.findByTotal(id * 10, { relations }),
        (id) => orders.getByLinesId(id * 10 + 2, { relations }),
        (id) => orders.findFirstByState('open', { relations, offset: id - 1 }),
        (id) => orders.findPageByState('open', { page: id - 1, size: 1 }, { relations }),
      ];
      const tidy = (found: any) => {
        const [order, ...others] = [found.items ?? found].flat();
        order.lines.sort((a, b) => a.id - b.id);
        return [{ ...order, gift: undefined }, others];
      };
      const built = jest.spyOn(units.dataSource().driver, 'escape');
      for (const id of [1, 2, 3]) {
        const expected = tidy(await manager.findOne(Order, { where: { id }, relations }));
        expect(tidy(await collect(orders.streamById(id, { relations })))).toEqual(expected);
        built.mockClear();
        for (const find of finders) expect(tidy(await find(id))).toEqual(expected);
        expect(built.mock.calls.length > 0).toBe(id === 1 || !compiledQueries);
      }
    });

    it('keeps collections whole under a condition, and counts entities in limits', async () => {
      const { orders } = shop;
      const options = { relations, sort: { total: 'DESC' }, limit: 2, offset: 1 };
      const nuts = { lines: { product: { name: 'nut' } } };
      for (const found of [
        await orders.findAll(nuts, options),
        await orders.findAll([nuts, { id: In([1, 2]) }], options),
        await orders.findByLinesProductName('nut', options),
        await orders.findByLinesQuantityOrTotal(5, 0, options),
        await collect<Order>(orders.streamByLinesQuantity(5, options)),
      ]) {
        expect(linesOf(found)).toEqual([
          [31, 32],
          [21, 22],
        ]);
      }
      const page = await orders.findPage({ page: 1, size: 3 }, nuts, { relations });
      expect([linesOf(page.items), page.total, await orders.count(nuts)]).toEqual([
        [[41, 42]],
        4,
        4,
      ]);

      expect(idsOf(await orders.findAll(undefined, { offset: 2 }))).toEqual([3, 4]);
      expect(await orders.findAll({ total: MoreThan(0) }, { limit: 0 })).toEqual([]);
      expect(idsOf(await orders.findTop2ByState('open', { limit: 3, offset: 0 }))).toEqual([1, 2]);
      const dear = { total: Raw(() => 'Order.total > 30') };
      for (const where of [dear, { ...dear, ...nuts }])
        expect(idsOf(await orders.findAll(where))).toEqual([4]);
      const sort = { total: 'DESC' };
      expect(idsOf(await orders.findByOrderByState({ sort }))).toEqual([3, 2, 1, 4]);
      const byState = { page: 0, size: 3, sort: { state: 'DESC' } };
      expect(idsOf((await orders.findPage(byState, { sort })).items)).toEqual([4, 3, 2]);
      await expect(orders.findOne({ state: 'open' })).rejects.toThrow(NonUniqueResultError);
      expect((await orders.findOne({ state: 'open' }, { sort, limit: 1 })).id).toBe(3);
    });
  });

  it('needs a subquery only where a row could repeat', async () => {
    const { orders, sent } = await open();
    await orders.getById(1, { relations });
    await orders.findOne({ id: 1 }, { relations });
    await orders.getByIdAndState(1, 'open', { relations: { gift: true } });
    await orders.findAll({ gift: { name: 'bolt' } }, { relations: { gift: true }, limit: 2 });
    await orders.count({ gift: { name: 'bolt' } });
    // PostgreSQL gets the limit before the joins, in place of the table.
    const limited = kind === 'postgres' ? 'SELECT,SELECT,LIMIT' : 'SELECT,LIMIT';
    expect(sent.join()).not.toContain('IN (SELECT');
    expect(sent.map((sql) => sql.match(/SELECT|LIMIT/g)!.join())).toEqual([
      ...['SELECT', 'SELECT', limited, limited, 'SELECT'],
    ]);
  });

  it('selects columns, also of embeddeds and relations, with keys and versions', async () => {
    const { orders, lines } = await open();
    const select = { place: { city: true }, gift: { name: true }, note: false };
    expect(await orders.getById(1, { select })).toEqual({
      ...{ id: 1, version: 1 },
      ...{ place: { city: 'Oslo' }, gift: { id: 1, name: 'bolt' } },
    });
    expect(await lines.getById(11, { select: { product: { id: true } } })).toEqual({
      id: 11,
      product: { id: 1 },
    });
    const alone = await lines.getById(11, {
      select: { remark: true },
      relations: { product: false },
    });
    expect(alone).toEqual({ id: 11, remark: 'kept' });
    const { lines: eager } = await orders.getById(1, { relations: { lines: true } });
    expect(eager.map(({ product }) => product.name).sort()).toEqual(['bolt', 'nut']);
  });

  it.each([{ city: true }, false])(
    'erases nothing when an entity with the place %j is saved, however often',
    async (place) => {
      const { orders, manager } = await open();
      const stored = () =>
        manager.findOne(Order, { where: { id: 1 }, relations: { ...relations, gift: true } });
      const before = (await stored())!;
      const select = { total: true, gift: true, lines: { id: true }, place };
      const order = await orders.getById(1, { select });
      const stale = await orders.getById(1, { select: { total: true } });
      const saves = [orders.save.bind(orders), (o) => manager.save(o), (o) => orders.saveAll([o])];
      for (const save of [
        ...saves,
        (o) => manager.save(Order, o, { listeners: false }),
        ...saves,
      ]) {
        order.total++;
        for (const line of order.lines) line.quantity = order.total === 17 ? 5 : order.total;
        await save(order);
      }
      const { updatedAt } = (await stored())!;
      expect(await stored()).toEqual({ ...before, total: 17, version: 8, updatedAt });
      await expect(orders.save(Object.assign(stale, { total: 0 }))).rejects.toThrow(
        OptimisticLockError,
      );

      await orders.save(Object.assign(order, { note: null }));
      await orders.save(Object.assign(await orders.getById(1, { relations }), { total: 1 }));
      expect(await stored()).toMatchObject({ note: null, total: 1, gift: { id: 1 } });
    },
  );

  it('gives a partly loaded embedded that can be a patch', async () => {
    const { orders } = await open();
    const { place } = await orders.getById(1, { select: { place: { city: true } } });
    expect(Object.keys(place)).toEqual(['city']);
    expect(await orders.updateById(2, { place })).toBe(1);
  });

  it('erases nothing when very many partly loaded entities are saved at once', async () => {
    const { lines, manager } = await open();
    const common = { order: { id: 1 }, quantity: 5, remark: 'kept' };
    await manager.insert(
      Line,
      Array.from({ length: 500 }, (_, n) => ({ id: 100 + n, ...common })),
    );
    const all = await lines.findAll(undefined, { select: { product: false } });
    await lines.saveAll([...all, { id: 99, ...common }]);
    all[0].quantity = 6;
    await lines.saveAll(all);
    await lines.save(all[0]);
    expect([await lines.countByRemark('kept'), await lines.countByQuantity(5)]).toEqual([509, 508]);
  });

  it('keeps the links to soft-deleted rows that a saved entity was loaded without', async () => {
    const { orders, manager } = await open();
    await orders.save({ id: 1, extras: [{ id: 1 }, { id: 2 }] });
    await manager.softDelete(Product, 1);
    await manager.softDelete(Line, 11);
    const all = { relations: { gift: true, lines: true, extras: true } };
    const order = await orders.getById(1, all);
    expect(order).toMatchObject({ gift: null, lines: [{ id: 12 }], extras: [{ id: 2 }] });
    await orders.save(Object.assign(order, { total: 1, extras: [] }));
    const { gift, lines, extras } = await orders.getById(1, { ...all, withDeleted: true });
    expect([gift.id, sortedIds(lines), idsOf(extras)]).toEqual([1, [11, 12], [1]]);
  });

  it('reaches deleted rows with withDeleted, also where no entity is loaded', async () => {
    const { lines, manager } = await open();
    await manager.softDelete(Line, [11, 12, 21]);
    const ask = async (options?: object) => [
      (await lines.findById(11, options))?.id,
      (await lines.findPageByQuantity(5, request, options)).total,
      await lines.count({ quantity: 5 }, options),
      await lines.countByOrderState('open', options),
      await lines.existsById(11, options),
      await lines.deleteById(11, options),
      await lines.deleteByIdIn([12], options),
      await lines.removeById(21, options),
    ];
    expect(await ask()).toEqual([undefined, 5, 5, 3, false, 0, 0, 0]);
    expect(await ask({ withDeleted: true })).toEqual([11, 8, 8, 6, true, 1, 1, 1]);
  });
});

describe('the last argument of a finder', () => {
  const open = useOrders('sqlite');

  it('is refused before any SQL if it is wrong', async () => {
    const { orders, sent } = await open();
    const circle: any = { lines: {} };
    circle.lines.order = circle;
    const wrong: [unknown, RegExp][] = [
      [{ relation: {} }, /relation is not an option. Did you mean 'relations'/],
      [{ take: undefined }, /take is not an option/],
      [{ relations: { lines: { prodcut: true } } }, /relations.lines.prodcut.*'product'/],
      [{ relations: { total: true } }, /Order has no such relation/],
      [{ relations: ['lines'] }, /but got an array/],
      [{ relations: { lines: 'yes' } }, /true, false or an object for relations.lines/],
      [{ relations: circle }, /more than 16 deep/],
      [{ select: { place: { cty: true } } }, /select.place.cty.*'place.city'/],
      [{ select: { total: {} } }, /true or false for select.total/],
      [{ sort: { totl: 'ASC' } }, /cannot sort by 'totl'/],
      [{ sort: { lines: { id: 'ASC' } } }, /many values/],
      [{ sort: null }, /needs a sort/],
      ...[-1, 1.5, NaN, '5', null].map((limit): any => [{ limit }, /limit as a whole number/]),
      [{ offset: Infinity }, /offset as a whole number/],
      [{ withDeleted: 'false' }, /true or false/],
      [{ lock: 'pessimistic_write' }, /needs a lock like/],
      [{ lock: { mode: 'dirty_read' } }, /lock.mode must be one of/],
      [{ lock: { mode: 'pessimistic_write', onLocked: 'wait' } }, /lock.onLocked/],
      [{ lock: { mode: 'pessimistic_write', tables: ['product'] } }, /own rows/],
      [{ lock: { mode: 'optimistic' } }, /lock.version/],
      [5, /as an object, but got a number/],
    ];
    const calls: [() => unknown, RegExp][] = [
      ...wrong.map(([options, message]): any => [() => orders.findAll({}, options), message]),
      [() => orders.findPage(request, {}, { limit: 1 }), /cannot use the option limit/],
      [() => orders.findPage({ ...request, sort: '' }), /needs a sort/],
      [() => orders.count({}, { relations }), /cannot use the option relations/],
      [() => orders.deleteByState('open', { limit: 1 }), /cannot use the option limit/],
      [() => orders.softDeleteById(1, {}), /takes 1 argument/],
      [() => orders.findById(1, {}, {}), /at most 2 arguments/],
      [() => orders.findAll({ relations }), /in the place of a where/],
      [() => orders.findOne(), /needs TypeORM's where/],
      [() => collect(orders.streamById(1, { limt: 1 })), /Did you mean 'limit'/],
    ];
    await orders.findAll({}, { limit: 0 });
    for (const [call, message] of calls) {
      const error = await failureOf(call() as Promise<unknown>);
      expect(error).toBeInstanceOf(QueryArgumentError);
      expect(error.message).toMatch(message);
    }
    expect(sent).toEqual([]);
  });

  it('is read anew at each call, and never from a request or the arguments of map', async () => {
    const { orders } = await open();
    const options = { relations: { lines: false } };
    expect((await orders.getById(1, options)).lines).toBeUndefined();
    options.relations.lines = true;
    expect((await orders.getById(1, options)).lines).toHaveLength(2);
    expect((await orders.findPage({ ...request, relations })).items[0].lines).toBeUndefined();
    expect(idsOf(await Promise.all<Order>([2, 1].map(orders.findById.bind(orders))))).toEqual([
      2, 1,
    ]);
    // RxJS too passes a position, and no array.
    expect(await Promise.all(Array.from([2, 9], orders.existsById, orders))).toEqual([true, false]);
  });

  it('checks the version or the update date of an optimistic lock', async () => {
    const { orders } = await open();
    const at = (version: unknown) => orders.getById(1, { lock: { mode: 'optimistic', version } });
    expect(await at((await at(1)).updatedAt)).toMatchObject({ id: 1 });
    for (const stale of [2, new Date(0)])
      await expect(at(stale)).rejects.toThrow(OptimisticLockVersionMismatchError);
  });
});

describe('an eager relation', () => {
  @Entity()
  class Team {
    @PrimaryColumn('int') id!: number;
    @OneToMany(() => Player, (one) => one.team, { eager: true, cascade: true }) players!: any[];
  }
  @Entity()
  class Player {
    @PrimaryColumn('int') id!: number;
    @ManyToOne(() => Team, (team) => team.players) team!: Team;
  }
  const open = useUnit('sqlite', [Team, Player]);

  it('is loaded again where the named relations lead back to its entity', async () => {
    const { units, manager } = await open();
    await manager.save(Team, { id: 1, players: [{ id: 2 }] });
    const options = { relations: { players: { team: true } } };
    const team = await units.repository(class extends CrudRepository(Team) {}).getById(1, options);
    expect(team.players[0].team).toEqual({ id: 1, players: [{ id: 2 }] });
  });
});
