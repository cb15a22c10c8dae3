import { finished } from 'node:stream/promises';
import QueryStream from 'pg-query-stream';
import { runInTransaction, TransactionEndedError, TransactionStateError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

const insert = (id) => `INSERT INTO note (id) VALUES ('${id}')`;
const calledBack = (send) =>
  new Promise((resolve, reject) =>
    send((error, result) => (error ? reject(error) : resolve(result))),
  );

/** Every way in which each driver takes a statement. */
const FORMS = {
  postgres: {
    'a promise': (client, sql) => client.query(sql),
    'a callback': (client, sql) => calledBack((callback) => client.query(sql, [], callback)),
    'a config': (client, text) => calledBack((callback) => client.query({ text, callback })),
    'a cursor': (client, sql) =>
      finished(client.query(new QueryStream(`${sql} RETURNING id`)).resume()),
  },
  sqlite: {
    'exec()': async (database, sql) => database.exec(sql),
    'run()': async (database, sql) => database.prepare(sql).run(),
    'get()': async (database, sql) => database.prepare(`${sql} RETURNING id`).pluck().get(),
    'transaction()': async (database, sql) =>
      database.transaction(() => database.exec(sql)).immediate(),
  },
  mariadb: {
    'a promise': (connection, sql) => connection.promise().query(sql),
    'a callback': (connection, sql) => calledBack((callback) => connection.query(sql, callback)),
    'execute()': (connection, sql) => connection.promise().execute(sql),
    'a stream': (connection, sql) => finished(connection.query(sql).stream().resume()),
  },
};

describe.each(KINDS)('on %s, the connection from runner.connect()', (kind) => {
  const { open, stored } = useNotes(kind);
  const boom = new Error('boom');

  describe.each(Object.keys(FORMS[kind]))('through %s', (form) => {
    const write = (native, id) => FORMS[kind][form](native, insert(id));

    it('loses a write with the savepoint that it was made in', async () => {
      const { units } = await open();
      await runInTransaction(async () => {
        const runner = units.dataSource().createQueryRunner();
        const native = await runner.connect();
        await write(native, 'kept');
        await runner.startTransaction();
        await write(native, 'runner');
        await runner.rollbackTransaction();
        const nested = () => write(native, 'nested').then(() => Promise.reject(boom));
        expect(await failureOf(runInTransaction(nested, { propagation: 'NESTED' }))).toBe(boom);
        await runner.release();
      });
      expect(await stored()).toEqual(['kept']);
    });

    it("lets no late write commit, or into a stranger's transaction", async () => {
      const { units, add } = await open({ unit: { poolSize: 1 } });
      const runner = units.dataSource().createQueryRunner();
      let native;
      const failing = async () => {
        native = await runner.connect();
        throw boom;
      };
      await failureOf(runInTransaction(failing));
      expect(await failureOf(write(native, 'late'))).toBeInstanceOf(TransactionEndedError);

      const [begun, end] = [gate(), gate()];
      const stranger = runInTransaction(() => add('stranger').then(() => (begun.open(), end)));
      await begun;
      const error = await failureOf(write(native, 'later')).finally(() => end.open());
      await stranger;
      expect(error).toBeInstanceOf(TransactionEndedError);
      expect(await stored()).toEqual(['stranger']);
    });

    it('joins a transaction that began after it was taken, and works outside one', async () => {
      const { units } = await open();
      const runner = units.dataSource().createQueryRunner();
      const native = await runner.connect();
      await failureOf(
        runInTransaction(() => write(native, 'undone').then(() => Promise.reject(boom))),
      );
      await write(native, 'alone');
      await runner.release();
      expect(await stored()).toEqual(['alone']);
    });
  });

  const [write] = Object.values<any>(FORMS[kind]);

  it('is waited for by the commit', async () => {
    const { units } = await open();
    await runInTransaction(async () => {
      const native = await units.dataSource().createQueryRunner().connect();
      for (const id of ['x', 'y']) void write(native, insert(id));
    });
    expect(await stored()).toEqual(['x', 'y']);
  });

  it("may survive a failure in a savepoint of the caller's own", async () => {
    const { units, add } = await open();
    await runInTransaction(async () => {
      const native = await units.dataSource().createQueryRunner().connect();
      await add('x');
      await write(native, 'SAVEPOINT mine');
      await failureOf(write(native, insert('x')));
      await write(native, 'ROLLBACK TO SAVEPOINT mine');
      await add('y');
    });
    expect(await stored()).toEqual(['x', 'y']);
  });

  it('cannot write in a read-only transaction', async () => {
    const { units } = await open();
    const work = async () =>
      write(await units.dataSource().createQueryRunner().connect(), insert('x'));
    expect((await failureOf(runInTransaction(work, { readOnly: true }))).message).toMatch(
      /read.only/i,
    );
    expect(await stored()).toEqual([]);
  });
});

describe("SQLite's handle, which cannot wait", () => {
  const { open, stored } = useNotes('sqlite');

  it("reads beside a stranger's transaction, refuses to write there, and outlives its runner", async () => {
    const { units, add } = await open();
    const runner = units.dataSource().createQueryRunner();
    const database = await runner.connect();
    await runner.release();
    const [begun, end] = [gate(), gate()];
    const stranger = runInTransaction(() => add('stranger').then(() => (begun.open(), end)));
    await begun;
    expect(database.prepare('SELECT 1').pluck().get()).toBe(1);
    expect(() => database.exec(insert('refused'))).toThrow(TransactionStateError);
    end.open();
    await stranger;
    await add('next');
    database.exec(insert('alone'));
    expect(await stored()).toEqual(['alone', 'next', 'stranger']);
  });
});
