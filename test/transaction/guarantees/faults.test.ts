import { QueryFailedError } from 'typeorm';
import {
  classifyError,
  currentTransaction,
  openUnits,
  OutcomeUnknownError,
  PartialCommitError,
  runInTransaction,
  TransactionTimeoutError,
} from 'typeorm-units';
import { MariadbServer } from '../../../tools/mariadb-server';
import { PostgresServer } from '../../../tools/postgres-server';
import { createDatabase, SERVER_KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { TcpProxy } from '../../support/tcp-proxy';
import { eventually, failureOf, gate } from '../../support/timing';

const boom = new Error('boom');
const POOL_SIZE = 2;
const rounds = Array.from({ length: POOL_SIZE * 3 }, (_, n) => `${n}`);

/** Holds every slot at once. */
async function expectWholePool(manager) {
  const allHold = gate();
  let holders = 0;
  const hold = async () => {
    await manager.query('SELECT 1');
    if (++holders === POOL_SIZE) allHold.open();
    await allHold;
  };
  await Promise.all(Array.from({ length: POOL_SIZE }, () => runInTransaction(hold)));
  expect(holders).toBe(POOL_SIZE);
}

describe.each(SERVER_KINDS)('guarantee 10 on %s: lost connections', (kind) => {
  const { config, stored, databases } = useNotes(kind);
  const [kill, ownId] = {
    postgres: [(id) => `SELECT pg_terminate_backend(${id})`, 'pg_backend_pid()'] as const,
    mariadb: [(id) => `KILL ${id}`, 'CONNECTION_ID()'] as const,
  }[kind];
  let proxy: TcpProxy;
  afterEach(() => proxy.close());

  /** Unit `a` goes through the proxy. */
  async function open(extras = {}) {
    const direct: any = await config({ unit: { poolSize: POOL_SIZE }, ...extras });
    proxy = await TcpProxy.start(direct.units.a.url);
    direct.units.a.url = proxy.url;
    const units = await openUnits(direct);
    const [a, b] = [units.manager('a'), units.manager('b')];
    return { a, b, add: (id, manager = a) => manager.insert(Note, { id }) };
  }

  describe.each(['before', 'after'] as const)('cut %s', (when) => {
    it('BEGIN: the statement fails and nothing is stored', async () => {
      const { a, add } = await open();
      for (const id of rounds) {
        void proxy.cut(when, /BEGIN|START TRANSACTION/);
        const error = await failureOf(runInTransaction(() => add(id)));
        expect(error).toBeInstanceOf(QueryFailedError);
        expect(classifyError(error)).toBe('connection');
      }
      await expectWholePool(a);
      expect(await stored()).toEqual([]);
    });

    it('COMMIT: the outcome is unknown, and the body is not run again', async () => {
      const { a, add } = await open();
      const told: string[] = [];
      for (const id of rounds) {
        void proxy.cut(when, /COMMIT/);
        const body = async () => {
          currentTransaction()!.afterCompletion((outcome) => told.push(outcome));
          currentTransaction()!.afterRollback(() => told.push('afterRollback'));
          await add(id);
        };
        const error = await failureOf(runInTransaction(body, { retry: { attempts: 3 } }));
        expect(error).toBeInstanceOf(OutcomeUnknownError);
      }
      await expectWholePool(a);
      expect(told).toEqual(rounds.map(() => 'unknown'));
      expect(await stored()).toEqual(when === 'after' ? rounds : []);
    });

    it("ROLLBACK: the body's error is the one reported", async () => {
      const { a, add } = await open();
      for (const id of rounds) {
        const cut = proxy.cut(when, /ROLLBACK/);
        const failed = runInTransaction(() => add(id).then(() => Promise.reject(boom)));
        expect(await failureOf(failed)).toBe(boom);
        await cut;
      }
      await expectWholePool(a);
      expect(await stored()).toEqual([]);
    });

    it('ROLLBACK TO SAVEPOINT: the transaction cannot commit', async () => {
      const { b, add } = await open();
      void proxy.cut(when, /ROLLBACK TO/);
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x', b);
          const inner = () => add('y').then(() => Promise.reject(boom));
          expect(await failureOf(runInTransaction(inner, { propagation: 'NESTED' }))).toBe(boom);
        }),
      );
      expect(error).toMatchObject({ code: 'TRANSACTION_ROLLED_BACK', cause: boom });
      expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    });

    it("the second unit's COMMIT: the commit is partial", async () => {
      const { b, add } = await open();
      void proxy.cut(when, /COMMIT/);
      const error = await failureOf(runInTransaction(() => add('x', b).then(() => add('x'))));
      expect(error).toBeInstanceOf(PartialCommitError);
      expect(error).toMatchObject({ committed: ['b'], rolledBack: [], unknown: ['a'] });
    });
  });

  it('gives up on a COMMIT or a ROLLBACK that is never answered', async () => {
    const { a, add } = await open({ waitTimeoutMs: 500 });
    void proxy.hold('after', /COMMIT/);
    expect(await failureOf(runInTransaction(() => add('x')))).toBeInstanceOf(OutcomeUnknownError);
    void proxy.hold('before', /ROLLBACK/);
    const failed = runInTransaction(() => add('y').then(() => Promise.reject(boom)));
    expect(await failureOf(failed)).toBe(boom);
    await expectWholePool(a);
    expect(await stored()).toEqual(['x']);
  });

  it('times out although the server has gone silent', async () => {
    const { a, add } = await open({ waitTimeoutMs: 600_000 });
    void proxy.hold('after', /INSERT/);
    const error = await failureOf(runInTransaction(() => add('x'), { timeoutMs: 200 }));
    expect(error).toBeInstanceOf(TransactionTimeoutError);
    await expectWholePool(a);
    expect(await stored()).toEqual([]);
  });

  it('knows that a backend terminated between two statements has rolled back', async () => {
    const { a, add } = await open();
    for (const id of rounds) {
      const error = await failureOf(
        runInTransaction(async () => {
          await add(id);
          const client = await a.connection.createQueryRunner().connect();
          const ended = new Promise((resolve) => client.once('end', resolve));
          await databases.a.query(kill(client.processID ?? client.threadId));
          await ended;
        }),
      );
      expect(error).toBeInstanceOf(QueryFailedError);
      expect(classifyError(error)).toBe('connection');
    }
    await expectWholePool(a);
    expect(await stored()).toEqual([]);
  });

  it('survives a backend terminated in a statement, in a transaction or outside', async () => {
    const { a } = await open();
    const die = () => a.query(kill(ownId));
    for (const work of rounds.flatMap(() => [die, () => runInTransaction(die)])) {
      expect(classifyError(await failureOf(work()))).toBe('connection');
    }
    await expectWholePool(a);
  });
});

it.each(SERVER_KINDS)(
  'guarantee 10 on %s: a restart fails only the open transactions',
  async (kind) => {
    const server = await { postgres: PostgresServer, mariadb: MariadbServer }[kind].start();
    try {
      const { options } = await createDatabase(kind, server.port);
      const unit = { ...options, entities: [Note], synchronize: true, poolSize: POOL_SIZE };
      const units = await openUnits({ units: { a: unit } });
      const a = units.manager();
      await a.insert(Note, { id: 'before' });

      const [holding, restarted] = [gate(), gate()];
      const interrupted = failureOf(
        runInTransaction(async () => {
          await a.insert(Note, { id: 'during' });
          holding.open();
          await restarted;
          await a.insert(Note, { id: 'late' });
        }),
      );
      await holding;
      await server.crash();
      for (const id of rounds) {
        const error = await failureOf(runInTransaction(() => a.insert(Note, { id })));
        expect(classifyError(error)).toBe('connection');
      }
      await server.resume();
      restarted.open();
      expect(classifyError(await interrupted)).toBe('connection');
      await eventually(() => expectWholePool(a));
      expect(await a.find(Note)).toEqual([{ id: 'before', count: 0 }]);
      await units.close();
    } finally {
      server.destroy();
    }
  },
);

describe('guarantee 10 on sqlite: BEGIN, COMMIT or ROLLBACK fails', () => {
  const { open, stored } = useNotes('sqlite');

  it('reports a closed database, and lives', async () => {
    const { units, add } = await open();
    const { databaseConnection } = units.dataSource().driver as any;
    const atCommit = runInTransaction(() => add('x').then(() => databaseConnection.close()));
    expect(classifyError(await failureOf(atCommit))).toBe('connection');
    expect(classifyError(await failureOf(runInTransaction(() => add('y'))))).toBe('connection');
    expect(await stored()).toEqual([]);
  });

  it('lets no later work into a transaction that it could not roll back', async () => {
    const { units, add } = await open();
    const { databaseConnection } = units.dataSource().driver as any;
    let cursor;
    const failed = runInTransaction(async () => {
      await add('x');
      // better-sqlite3 refuses to roll back while a statement is being stepped through.
      cursor = databaseConnection.prepare('SELECT 1 UNION SELECT 2').iterate();
      cursor.next();
      throw boom;
    });
    expect(await failureOf(failed)).toBe(boom);
    await failureOf(add('refused'));
    cursor.return();
    await add('y');
    expect(await stored()).toEqual(['y']);
  });
});
