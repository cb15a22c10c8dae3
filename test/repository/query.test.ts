import {
  ConfigurationError,
  CrudRepository,
  Lock,
  NonUniqueResultError,
  Query,
  QueryArgumentError,
  QueryDerivationError,
  runInTransaction,
  TransactionStateError,
  type Page,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { eventually, failureOf, gate } from '../support/timing';
import { Book, idsOf, LIBRARY, useUnit } from './library';

class Books extends CrudRepository(Book) {
  @Query('select id, title from book where pages > :min and id < :min order by id')
  longer!: (parameters: object) => Promise<object[]>;
  @Query('select * from book where id in (:...ids) order by id', { result: 'entities' })
  among!: (parameters: object) => Promise<Book[]>;
  @Query('select * from book where pages >= :pages', { result: 'one' })
  atLeast!: (parameters: object) => Promise<Book | null>;
  @Query('select max(pages) as most from book', { result: 'one' })
  summary!: () => Promise<object>;
  @Query('select pages from book where title = :title', { result: 'scalar' })
  pagesOf!: (parameters?: object) => Promise<number | null>;
  @Query('update book set title = :title where pages > :min', { result: 'affected' })
  rename!: (parameters: object) => Promise<number>;
  @Query(`select concat(':a?''', /* :b */ cast(:c as char)) as ":d" -- :e $1`)
  tricky!: (parameters: object) => Promise<object[]>;
  @Query('select title from book', { result: 'entities' })
  keyless!: () => Promise<Book[]>;
  @Query('select * from book where pages > :min order by pages desc; -- all', { result: 'page' })
  pageOver!: (parameters: object, request: object) => Promise<Page<Book>>;
  @Query('select title from book order by title -- no key', { result: 'page' })
  titles!: (request: object) => Promise<Page<object>>;
  @Lock('pessimistic_write')
  getByPagesOrAuthorName!: (pages: number, name: string) => Promise<Book>;
}

describe.each(KINDS)('@Query and @Lock on %s', (kind) => {
  const open = useUnit(kind, LIBRARY);

  async function setUp() {
    const opened = await open();
    const books = opened.units.repository(Books);
    await books.saveAll(
      [1, 2, 3].map((id) => ({ id, title: `t${id}`, pages: id * 100, published: new Date(id) })),
    );
    return { ...opened, books };
  }

  it('gives rows, entities, one, a scalar or the affected count', async () => {
    const { books, manager } = await setUp();
    expect(await books.longer({ min: 250 })).toEqual([{ id: 3, title: 't3' }]);
    expect(await books.among({ ids: [1, 2, 3] })).toStrictEqual(
      await manager.find(Book, { order: { id: 'ASC' } }),
    );
    expect(await books.atLeast({ pages: 300 })).toStrictEqual(
      await manager.findOneBy(Book, { id: 3 }),
    );
    expect([await books.atLeast({ pages: 999 }), await books.summary()]).toEqual([
      null,
      { most: 300 },
    ]);
    expect(await failureOf(books.atLeast({ pages: 0 }))).toBeInstanceOf(NonUniqueResultError);
    expect([await books.pagesOf({ title: 't2' }), await books.pagesOf({ title: '' })]).toEqual([
      200,
      null,
    ]);
    expect(await books.rename({ title: ":min ' $1 ? 😀", min: 100 })).toBe(2);
    expect(idsOf(await books.findAll({ title: ":min ' $1 ? 😀" }))).toEqual([2, 3]);
    expect((await failureOf(books.keyless())).message).toMatch(/must select the key of Book/);
  });

  it('gives a page, in the order of the SQL or of the request', async () => {
    const { books } = await setUp();
    const first = { page: 0, size: 1 };
    expect(await books.pageOver({ min: 100 }, first)).toStrictEqual({
      ...{ items: [await books.getById(3)], total: 2, ...first },
    });
    const sorted = await books.pageOver({ min: 0 }, { page: 1, size: 2, sort: { title: 'ASC' } });
    expect([idsOf(sorted.items), sorted.total]).toEqual([[3], 3]);
    expect(await books.titles(first)).toEqual({ items: [{ title: 't1' }], total: 3, ...first });
    expect(await books.titles({ page: 5, size: 1 })).toMatchObject({ items: [], total: 3 });
    await expect(books.titles({ page: 0, size: '1 --' })).rejects.toThrow(QueryArgumentError);
    for (const sort of [{ 'id; --': 'ASC' }, { 'author.name': 'ASC' }])
      await expect(books.titles({ ...first, sort })).rejects.toThrow(QueryDerivationError);
  });

  it('finds no parameter in a literal, a quoted name or a comment', async () => {
    expect(await (await setUp()).books.tricky({ c: 'x' })).toEqual([{ ':d': ":a?'x" }]);
  });

  it('refuses a missing parameter, an object and an empty list', async () => {
    const { books } = await setUp();
    const calls = [
      () => books.pagesOf(),
      () => books.pagesOf({ title: {} }),
      () => books.pagesOf('t' as any),
      () => books.among({ ids: [] }),
    ];
    for (const call of calls) expect(await failureOf(call())).toBeInstanceOf(QueryArgumentError);
  });

  it('writes inside the current transaction', async () => {
    const { books } = await setUp();
    await failureOf(
      runInTransaction(() =>
        books.rename({ title: 'x', min: 0 }).then(() => Promise.reject(new Error())),
      ),
    );
    expect(await books.count({ title: 'x' })).toBe(0);
  });

  it('needs a transaction for a lock, and makes the next reader wait for its end', async () => {
    const { books, database } = await setUp();
    const locked = () => books.getByPagesOrAuthorName(100, '');
    expect(await failureOf(locked())).toBeInstanceOf(TransactionStateError);
    const [held, mayEnd] = [gate(), gate()];
    const first = runInTransaction(async () => {
      const book = await locked();
      held.open();
      await mayEnd;
      await books.save(Object.assign(book, { title: 'first' }));
    });
    await held;
    const second = runInTransaction(locked);
    if (kind === 'postgres') {
      const waiting = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
      await eventually(async () => expect(await database.query(waiting)).toHaveLength(1));
    }
    mayEnd.open();
    await first;
    expect((await second).title).toBe('first');
  });

  it('reports every faulty declaration when the repository is asked for', async () => {
    class Faulty extends CrudRepository(Book, ['findByTitel', 'fetchAll'] as any) {
      @Query(`select 'open`) a: any;
      @Query(kind === 'postgres' ? 'select $1' : 'select ?') b: any;
      @Lock('pessimistic_read') countByTitle: any;
    }
    const { units } = await open();
    expect(() => units.repository(Faulty)).toThrow(QueryDerivationError);
    expect(() => units.repository(Faulty)).toThrow(
      /Nearest: 'title'.*\n.*fetchAll.*\n.*never closed.*\n.*Write :name.*\n.*nothing to lock/,
    );
  });
});

it('leaves the casts, dollar quotes and arrays of PostgreSQL alone', async () => {
  class Native extends CrudRepository(Book) {
    @Query(`select :n::int = any(:list) as found, $x$:a'$x$ || E'\\':b' as text`) run: any;
  }
  const { units } = await openPostgres();
  expect(await units.repository(Native).run({ n: 1, list: [1, 2] })).toEqual([
    { found: true, text: ":a'':b" },
  ]);
});
const openPostgres = useUnit('postgres', LIBRARY);

it('refuses a decorator that is used wrongly', () => {
  const use =
    (decorator: PropertyDecorator, on = {}) =>
    () =>
      decorator(on, 'find');
  expect(use(Query('select 1', { result: 'entitis' as any }))).toThrow(/Did you mean 'entities'/);
  expect(use(Query(''))).toThrow(ConfigurationError);
  expect(use(Lock('optimistic' as any))).toThrow(/must be one of/);
  expect(use(Query('select 1'), { find() {} })).toThrow(/abstract property/);
});
