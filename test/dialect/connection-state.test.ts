import { runInTransaction } from 'typeorm-units';
import { useNotes } from '../support/notes';
import { failureOf, gate, sleep } from '../support/timing';

describe('state on a postgres connection', () => {
  const { open, databases } = useNotes('postgres');
  const locks = async () =>
    (
      await databases.a.query(
        `SELECT objid FROM pg_locks WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
      )
    ).map((row) => row.objid);

  it('keeps a lock taken with query() when an unrelated transaction runs a DO block', async () => {
    const { a } = await open();
    await a.query('SELECT pg_advisory_lock(7)');
    await runInTransaction(() => a.query('DO $$ BEGIN PERFORM 1; END $$'));
    expect(await locks()).toEqual([7]);
  });

  it('keeps the search path of a pool of one when a transaction calls a procedure', async () => {
    const { a, add } = await open({ unit: { poolSize: 1 } });
    await add('public');
    await databases.a.query(
      `CREATE SCHEMA tenant; CREATE TABLE tenant.note (LIKE note); INSERT INTO tenant.note VALUES ('tenant', 0); CREATE PROCEDURE tenant.noop() LANGUAGE sql AS 'SELECT 1'`,
    );
    await a.query('SET search_path = tenant');
    await a.transaction((manager) => manager.query('CALL noop()'));
    expect(await a.query('SELECT id FROM note')).toEqual([{ id: 'tenant' }]);
  });

  it("keeps pg's named statements working after a connection has been cleaned", async () => {
    const { a } = await open({ unit: { poolSize: 1 } });
    const use = async () => {
      const runner = a.connection.createQueryRunner();
      try {
        const client = await runner.connect();
        await client.query(`SET statement_timeout = '5s'`);
        return (await client.query({ name: 'one', text: 'SELECT 1 AS n' })).rows;
      } finally {
        await runner.release();
      }
    };
    await use();
    expect(await use()).toEqual([{ n: 1 }]);
  });

  it("frees the lock and gives the first error when an unlock on the driver's client is refused", async () => {
    const { a } = await open();
    const runner = a.connection.createQueryRunner();
    const error = await failureOf(
      runInTransaction(async () => {
        const client = await runner.connect();
        await client.query('SELECT pg_advisory_lock(1)');
        try {
          await client.query('SELECT 1 / 0');
        } finally {
          await client.query('SELECT pg_advisory_unlock(1)');
          await runner.release();
        }
      }),
    );
    const held = await locks();
    await runner.release();
    expect({ code: error.code, held }).toEqual({ code: '22012', held: [] });
  });

  it("keeps a runner's outer lock past the commit when an unlock in a failed NESTED call is refused", async () => {
    const { a } = await open();
    const runner = a.connection.createQueryRunner();
    await runInTransaction(async () => {
      await runner.query('SELECT pg_advisory_lock(1)');
      const nested = async () => {
        await runner.query('SELECT pg_advisory_lock(2)');
        try {
          await runner.query('SELECT 1 / 0');
        } finally {
          await runner.query('SELECT pg_advisory_unlock(2)');
        }
      };
      await failureOf(runInTransaction(nested, { propagation: 'NESTED' }));
    });
    const held = await locks();
    await runner.release();
    expect(held).toContain(1);
  });

  it("gives the first error when a manager's unlock is refused", async () => {
    const { a } = await open();
    const error = await failureOf(
      runInTransaction(async () => {
        await a.query('SELECT pg_advisory_lock(1)');
        try {
          await a.query('SELECT 1 / 0');
        } finally {
          await a.query('SELECT pg_advisory_unlock(1)');
        }
      }),
    );
    expect({ code: error.code, held: await locks() }).toEqual({ code: '22012', held: [] });
  });

  it("never hands on a connection on which a script of the driver's client has failed after BEGIN", async () => {
    const { a } = await open({ unit: { poolSize: 1 } });
    for (let round = 0; round < 200; round++) {
      const runner = a.connection.createQueryRunner();
      const client = await runner.connect();
      await failureOf(client.query('BEGIN; SELECT 1 / 0; COMMIT'));
      await runner.release();
      await a.query('SELECT 1');
    }
  });

  it('hears notifications on a client that was asked for in a transaction', async () => {
    const { a } = await open();
    const runner = a.connection.createQueryRunner();
    const client = await runInTransaction(() => runner.connect());
    const other = a.connection.createQueryRunner();
    await other.connect();
    const heard = gate<string>();
    client.on('notification', ({ payload }) => heard.open(payload));
    await client.query('LISTEN news');
    await databases.a.query(`NOTIFY news, 'hello'`);
    const payload = await Promise.race([heard, sleep(500, 'nothing')]);
    await Promise.all([runner.release(), other.release()]);
    expect(payload).toBe('hello');
  });
});

describe("SQLite's handle from connect()", () => {
  const { open, stored, databases } = useNotes('sqlite');

  it('refuses a write in its transaction() inside a readOnly transaction', async () => {
    const { a } = await open();
    await runInTransaction(
      async () => {
        const db = await a.connection.createQueryRunner().connect();
        db.transaction(() => db.prepare(`INSERT INTO note (id) VALUES ('x')`).run())();
      },
      { readOnly: true },
    ).catch(() => {});
    expect(await stored()).toEqual([]);
  });

  it('refuses a late pragma() that writes after a rollback', async () => {
    const { a } = await open();
    let db;
    await failureOf(
      runInTransaction(async () => {
        db = await a.connection.createQueryRunner().connect();
        throw new Error('undo');
      }),
    );
    expect(() => db.pragma('user_version = 5')).toThrow(/rolled back/);
    expect(await databases.a.query('PRAGMA user_version')).toEqual([{ user_version: 0 }]);
  });

  it('rolls back although the body has left an iterator of a write open', async () => {
    const { a } = await open();
    let rows;
    await failureOf(
      runInTransaction(async () => {
        const db = await a.connection.createQueryRunner().connect();
        rows = db.prepare(`INSERT INTO note (id) VALUES ('x') RETURNING id`).iterate();
        throw new Error('undo');
      }),
    );
    expect(Array.from(rows)).toEqual([{ id: 'x' }]);
    expect(await stored()).toEqual([]);
  });
});
