import { runInTransaction } from 'typeorm-units';
import { useNotes } from '../support/notes';

describe("procedures, settings and the driver's client on postgres", () => {
  const { open, databases, stored } = useNotes('postgres');

  it("shows its transaction's rows to a runner that once called a procedure", async () => {
    const { a, add } = await open();
    await databases.a.query(`CREATE PROCEDURE noop() LANGUAGE sql AS 'SELECT 1'`);
    const runner = a.connection.createQueryRunner();
    await runInTransaction(() => runner.query('CALL noop()'));
    const rows = await runInTransaction(async () => {
      await add('x');
      return runner.query('SELECT id FROM note');
    }).finally(() => runner.release());
    expect(rows).toEqual([{ id: 'x' }]);
  });

  it('keeps its connection after a procedure call when the pool has a connect hook', async () => {
    const { a } = await open({ unit: { poolSize: 1, extra: { onConnect: () => {} } } });
    await databases.a.query(`CREATE PROCEDURE noop() LANGUAGE sql AS 'SELECT 1'`);
    const pid = () => a.query('SELECT pg_backend_pid()');
    const before = await pid();
    await runInTransaction(() => a.query('CALL noop()'));
    expect(await pid()).toEqual(before);
  });

  it("stores nothing after a COMMIT on the driver's client has failed", async () => {
    const { a, add } = await open();
    await databases.a.query('CREATE TABLE seat (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    for (let round = 0; round < 50; round++) {
      await runInTransaction(async () => {
        const runner = a.connection.createQueryRunner();
        const client = await runner.connect();
        await client.query('INSERT INTO seat VALUES (1), (1)');
        await client.query('COMMIT').catch(() => {});
        await add(`late ${round}`).finally(() => runner.release());
      }).catch(() => {});
    }
    expect(await stored()).toEqual([]);
  });

  it("undoes only a NESTED call that has caught a failure of the driver's client", async () => {
    const { a, add } = await open();
    await runInTransaction(async () => {
      await add('outer');
      await runInTransaction(
        async () => {
          const runner = a.connection.createQueryRunner();
          await (await runner.connect()).query('SELECT 1 / 0').catch(() => {});
          await runner.release();
        },
        { propagation: 'NESTED' },
      ).catch(() => {});
    });
    expect(await stored()).toEqual(['outer']);
  });

  it("lets the driver's client roll back to its savepoint after a second unit has enlisted", async () => {
    const { a, b, add } = await open();
    await runInTransaction(async () => {
      const runner = a.connection.createQueryRunner();
      const client = await runner.connect();
      await client.query('SAVEPOINT mine');
      await client.query('SELECT 1 / 0').catch(() => {});
      await add('x', b);
      await client.query('ROLLBACK TO SAVEPOINT mine').finally(() => runner.release());
    });
    expect(await stored('b')).toEqual(['x']);
  });

  it('keeps a shorter lock_timeout set with query() when a second unit enlists', async () => {
    const { a, b, add } = await open({ unit: { poolSize: 1 } });
    await a.query(`SET lock_timeout = '100ms'`);
    const shown = await runInTransaction(async () => {
      await add('x', b);
      return a.query('SHOW lock_timeout');
    });
    expect(shown).toEqual([{ lock_timeout: '100ms' }]);
  });
});
