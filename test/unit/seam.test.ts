// What we assume of TypeORM, and what its users may go on assuming of it.
import { DataSource, EntityManager, EventSubscriber, QueryFailedError, Table } from 'typeorm';
import {
  classifyError,
  openUnits,
  runInTransaction,
  TransactionEndedError,
  WaitTimeoutError,
} from 'typeorm-units';
import { KINDS, SERVER_KINDS } from '../support/databases';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const boom = new Error('boom');

describe.each(KINDS)('the seam on %s', (kind) => {
  const { open, config, stored } = useNotes(kind);

  it('patches no prototype, and gives real managers', async () => {
    const members = () =>
      [DataSource, EntityManager].map((type) => Object.getOwnPropertyDescriptors(type.prototype));
    const before = members();
    const { units, a } = await open();
    expect(members()).toEqual(before);
    expect(a).toBeInstanceOf(EntityManager);
    expect(units.dataSource().createQueryRunner().manager).toBeInstanceOf(EntityManager);
  });

  it("gives the results and errors of TypeORM's own runner", async () => {
    async function results(source) {
      const mark = source.driver.createParameter('', 0);
      const runner = source.createQueryRunner();
      const all: unknown[] = [];
      for (const isStructured of [false, true]) {
        for (const [sql, ...values] of [
          [`INSERT INTO note (id) VALUES (${mark})`, "it's $1 ? \\ 🙂"],
          [`SELECT *, 1.5 AS half, NULL AS absent FROM note;`],
          [`UPDATE note SET count = ${mark}`, 3],
          [`SELECT id FROM note WHERE count = ${mark}`, 4],
          [`DELETE FROM note`],
        ]) {
          const result = await runner.query(sql, values, isStructured);
          all.push(isStructured ? [result.raw, result.records, result.affected] : result);
        }
      }
      const refused = await failureOf(
        runner.query(`INSERT INTO note VALUES ('x', ${mark})`, [null]),
      );
      const invalid = await failureOf(runner.query(`SELECT ${mark} FROM missing`, [1]));
      await runner.release();
      // TypeORM 0.3 does not wrap the error of a statement that SQLite cannot compile.
      const { message } = IS_TYPEORM_0_3 ? (invalid.driverError ?? invalid) : invalid;
      return [all, refused.message, refused.code, message, invalid.code];
    }
    const plain = await new DataSource((await config()).units.a as any).initialize();
    const expected = await results(plain);
    await plain.destroy();
    const { units } = await open();
    expect(await results(units.dataSource())).toEqual(expected);
  });

  it('tells the logger of statements, failures and slow ones', async () => {
    const logger = { logQuery: jest.fn(), logQueryError: jest.fn(), logQuerySlow: jest.fn() };
    const { a } = await open({ unit: { logger, maxQueryExecutionTime: 1 } });
    const slow = {
      postgres: 'SELECT pg_sleep(0.01)',
      mariadb: 'SELECT SLEEP(0.01)',
      sqlite: `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300000) SELECT count(*) FROM n`,
    }[kind];
    logger.logQuery.mockClear();
    await runInTransaction(() => a.query(slow));
    expect(await failureOf(a.query('nonsense'))).toBeInstanceOf(QueryFailedError);
    const logged = logger.logQuery.mock.calls.map(([sql]) => sql);
    expect(logged).toEqual([expect.stringMatching(/^(BEGIN|START)/), slow, 'COMMIT', 'nonsense']);
    expect(logger.logQuerySlow.mock.calls.map(([, sql]) => sql)).toContain(slow);
    expect(logger.logQueryError.mock.calls.map(([, sql]) => sql)).toEqual(['nonsense']);
  });

  it("tells subscribers of the transaction's steps, and shares their notes", async () => {
    const log: string[] = [];
    @EventSubscriber()
    class Listener {
      async afterTransactionStart({ manager }) {
        if (log.includes('armed')) await manager.query(`INSERT INTO note (id) VALUES ('start')`);
      }
      afterInsert = ({ queryRunner, entity }) => void (queryRunner.data.last = entity.id);
      beforeTransactionCommit = () => void log.push('before commit');
      afterTransactionCommit = ({ queryRunner }) =>
        void log.push(`commit ${queryRunner.data.last}`);
      afterTransactionRollback = () => void log.push('rollback');
      afterQuery = ({ query, success }) => void (/nonsense/.test(query) && log.push(`${success}`));
    }
    const { a, add } = await open({ unit: { subscribers: [Listener] } });
    log.splice(0, log.length, 'armed');
    await failureOf(runInTransaction(() => a.query('nonsense')));
    await runInTransaction(async () => {
      const undone = () => add('undone').then(() => Promise.reject(boom));
      await failureOf(runInTransaction(undone, { propagation: 'NESTED' }));
      await add('x');
    });
    expect(log).toEqual(['armed', 'false', 'rollback', 'before commit', 'commit x']);
    expect(await stored()).toEqual(['start', 'x']);
  });

  it('runs migrations, schema changes and dropDatabase', async () => {
    class Parts1700000000000 {
      up = (runner) =>
        runner.createTable(new Table({ name: 'part', columns: [{ name: 'id', type: 'int' }] }));
      down = (runner) => runner.dropTable('part');
    }
    const { units, a } = await open({ unit: { migrations: [Parts1700000000000], poolSize: 1 } });
    const source = units.dataSource();
    await source.runMigrations();
    expect(await a.query('SELECT * FROM part')).toEqual([]);
    await source.undoLastMigration();
    await failureOf(a.query('SELECT * FROM part'));
    await source.synchronize(true);
    await a.save(Note, { id: 'x' });
    expect(await stored()).toEqual(['x']);
    if (kind === 'sqlite')
      expect(await a.query('PRAGMA foreign_keys')).toEqual([{ foreign_keys: 1 }]);
  });
});

describe.each(SERVER_KINDS)('the seam on the server of %s', (kind) => {
  const { open, stored, databases } = useNotes(kind);
  const streamOf = (manager) => manager.createQueryBuilder(Note, 'n').select('id').stream();
  const numbers = kind === 'postgres' ? 'generate_series(1, 1000)' : 'seq FROM seq_1_to_1000';
  const fill = (manager) => manager.query(`INSERT INTO note (id) SELECT ${numbers}`);

  it('streams inside and outside a transaction, to the end or not', async () => {
    const { a, add } = await open({ unit: { poolSize: 1 } });
    async function read(limit) {
      let count = 0;
      for await (const row of await streamOf(a)) if (row.id && ++count === limit) break;
      return count;
    }
    await runInTransaction(async () => {
      await fill(a);
      expect([await read(Infinity), await read(5)]).toEqual([1000, 5]);
      await add('x');
    });
    expect([await read(Infinity), await read(5), await a.count(Note)]).toEqual([1001, 5, 1001]);
  });

  it('explains the wait of a statement behind its own stream', async () => {
    const { a, add } = await open({ waitTimeoutMs: 200 });
    const error = await failureOf(
      runInTransaction(async () => {
        await fill(a);
        for await (const { id } of await streamOf(a)) await add(`copy ${id}`);
      }),
    );
    expect(error.cause).toBeInstanceOf(WaitTimeoutError);
    expect(await stored()).toEqual([]);
  });

  it('ends a stream whose transaction has rolled back or lost its connection', async () => {
    const { a } = await open();
    await fill(a);
    let stream;
    await failureOf(
      runInTransaction(async () => ((stream = await streamOf(a)), Promise.reject(boom))),
    );
    expect(await failureOf(stream.toArray())).toBeInstanceOf(TransactionEndedError);

    const lost = runInTransaction(async () => {
      const runner = a.connection.createQueryRunner();
      const { processID, threadId } = await runner.connect();
      // MariaDB sends rows unasked, so there must be more of them than the sockets can hold.
      const [sql, kill] = {
        postgres: ['SELECT id FROM note', `SELECT pg_terminate_backend(${processID}, 5000)`],
        mariadb: ['SELECT CONCAT(seq) AS id FROM seq_1_to_1000000000', `KILL ${threadId}`],
      }[kind];
      for await (const { id } of await runner.stream(sql)) {
        if (id === '1') await databases.a.query(kill);
      }
    });
    expect(classifyError(await failureOf(lost))).toBe('connection');
  });

  it('sends reads and read-only transactions to a replica, and the rest to the primary', async () => {
    await (await open()).add('in the primary');
    const replication = { master: databases.a.options, slaves: [databases.b.options] };
    const units = await openUnits({
      units: { a: { type: kind, replication, entities: [Note] } },
    });
    const count = () => units.manager().count(Note);
    expect(await count()).toBe(0);
    expect(await runInTransaction(count, { readOnly: true })).toBe(0);
    expect(await runInTransaction(count, { readOnly: true, isolation: 'SERIALIZABLE' })).toBe(1);
    expect(await runInTransaction(count)).toBe(1);
  });

  it("discards the connection after the driver's own time-out", async () => {
    const [options, slow] = {
      postgres: [{ extra: { query_timeout: 1000 } }, 'SELECT pg_sleep(1.5)'] as const,
      mariadb: [
        { enableQueryTimeout: true, maxQueryExecutionTime: 1000, logger: 'debug' },
        'SELECT SLEEP(1.5)',
      ] as const,
    }[kind];
    const { a, add } = await open({ unit: { poolSize: 1, ...options } });
    const error = await failureOf(runInTransaction(() => a.query(slow)));
    expect(error.message).toMatch(/Query (read|inactivity) timeout/);
    await add('x');
    expect(await stored()).toEqual(['x']);
  });
});
