import { QueryFailedError } from 'typeorm';
import { afterCommit, CrudRepository, Query, runInTransaction } from 'typeorm-units';
import { SERVER_KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const SQL = {
  postgres: {
    lock: 'SELECT pg_advisory_lock(7)',
    unlock: 'SELECT pg_advisory_unlock(7)',
    isFree: 'SELECT pg_try_advisory_lock(7)::int AS value',
    set: `SET app.tenant = 'acme'`,
    get: `SELECT nullif(current_setting('app.tenant', true), '') AS value`,
  },
  mariadb: {
    lock: 'SELECT GET_LOCK(DATABASE(), 0)',
    unlock: 'SELECT RELEASE_LOCK(DATABASE())',
    isFree: 'SELECT IS_FREE_LOCK(DATABASE()) AS value',
    set: `SET @tenant = 'acme'`,
    get: 'SELECT @tenant AS value',
  },
};

describe.each(SERVER_KINDS)('on %s, what a runner sets on its connection', (kind) => {
  const { open, databases } = useNotes(kind);
  const sql = SQL[kind];
  const boom = new Error('boom');
  const isFree = async () => (await databases.a.query(sql.isFree))[0].value === 1;
  const tenant = async (through) => (await through.query(sql.get))[0].value;

  it.each([
    ['made in the transaction', false, 'REQUIRED'],
    ['connected before it', true, 'REQUIRED'],
    ['in a savepoint', false, 'NESTED'],
  ] as const)(
    'is freed if a failure keeps a runner %s from unlocking, and the caller sees that failure',
    async (_, isEarly, propagation) => {
      const { units, a } = await open({ unit: { poolSize: 1 } });
      const early = isEarly ? units.dataSource().createQueryRunner() : undefined;
      await early?.connect();
      const locked = async () => {
        const runner = early ?? units.dataSource().createQueryRunner();
        await runner.query(sql.lock);
        try {
          await runner.query('SELECT * FROM missing');
        } finally {
          await runner.query(sql.unlock);
          await runner.release();
        }
      };
      const error = await failureOf(
        runInTransaction(() => runInTransaction(locked, { propagation })),
      );
      expect([error.constructor, error.query]).toEqual([QueryFailedError, 'SELECT * FROM missing']);
      expect(await isFree()).toBe(true);
      expect(await a.count(Note)).toBe(0);
    },
  );

  it('stays its own past the commit, and goes with its release', async () => {
    const { units, a } = await open({ unit: { poolSize: 2 } });
    const runner = units.dataSource().createQueryRunner();
    const seen: unknown[] = [];
    await runInTransaction(async () => {
      await a.count(Note);
      for (const statement of [sql.set, sql.lock]) await runner.query(statement);
      afterCommit(async () => seen.push(await tenant(runner), await tenant(a)));
    });
    seen.push(await tenant(runner), await runInTransaction(() => tenant(runner)), await isFree());
    await runner.release();
    expect(seen).toEqual(['acme', null, 'acme', 'acme', false]);
    expect([await isFree(), ...(await Promise.all([tenant(a), tenant(a)]))]).toEqual([
      true,
      null,
      null,
    ]);
  });

  it('stays while any of the runners that set something is not released', async () => {
    const { units } = await open();
    const [first, second] = [1, 2].map(() => units.dataSource().createQueryRunner());
    await runInTransaction(() => first.query(sql.set).then(() => second.query(sql.lock)));
    await first.release();
    expect(await isFree()).toBe(false);
    await second.release();
    expect(await isFree()).toBe(true);
  });

  const ways = {
    'a runner outside any transaction': async (source, statement) => {
      const runner = source.createQueryRunner();
      await runner.query(statement).finally(() => runner.release());
    },
    'a runner that is released before the commit': (source, statement) =>
      runInTransaction(() => ways['a runner outside any transaction'](source, statement)),
    'the manager in a transaction': (source, statement) =>
      runInTransaction(() => source.query(statement)),
    'the manager in one that is rolled back': (source, statement) =>
      failureOf(runInTransaction(() => source.query(statement).then(() => Promise.reject(boom)))),
    'dataSource.transaction()': (source, statement) =>
      source.transaction((m) => m.query(statement)),
    "the driver's own connection": async (source, statement) => {
      const runner = source.createQueryRunner();
      const native = await runner.connect();
      await (native.promise?.() ?? native).query(statement).finally(() => runner.release());
    },
  };

  it.each(Object.keys(ways))("never reaches the pool's next user from %s", async (way) => {
    const { units, a } = await open({ unit: { poolSize: 1 } });
    for (const statement of [sql.set, sql.lock, 'CREATE TEMPORARY TABLE mine (id int)']) {
      await ways[way](units.dataSource(), statement);
      expect([await isFree(), await tenant(a)]).toEqual([true, null]);
      expect(await failureOf(a.query('SELECT * FROM mine'))).toBeInstanceOf(QueryFailedError);
    }
  });

  it("nor from a repository's query", async () => {
    abstract class Notes extends CrudRepository(Note) {
      @Query(sql.lock) declare lock: () => Promise<unknown>;
    }
    const { units } = await open();
    await runInTransaction(() => units.repository(Notes).lock());
    expect(await isFree()).toBe(true);
  });

  it('goes without what the application sets on each new connection', async () => {
    const { units, a } = await open({ unit: { poolSize: 1 } });
    const { master, pool } = units.dataSource().driver as any;
    const setUp = (connection) => void connection.query(sql.set, () => {});
    if (master) master.on('connect', setUp);
    else pool.on('connection', setUp);
    for (let turn = 0; turn < 2; turn++) await runInTransaction(() => a.query(sql.lock));
    expect([await tenant(a), await isFree()]).toEqual(['acme', true]);
  });

  it('is left to the pool if it came with no runner and in no transaction, as in TypeORM', async () => {
    const { a } = await open({ unit: { poolSize: 1 } });
    await a.query(sql.lock);
    expect(await isFree()).toBe(false);
    await a.query(sql.unlock);
    expect(await isFree()).toBe(true);
  });
});
