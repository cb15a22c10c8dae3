import { currentTransaction, OutcomeUnknownError, PartialCommitError } from 'typeorm-units';
import { runInTransaction } from 'typeorm-units';
import { PgBouncer } from '../../tools/pgbouncer';
import { insert, useRig } from '../strategy/support/rig';
import { Note } from '../support/notes';
import { eventually, failureOf } from '../support/timing';
import { Replicated } from './support/replicated';

let server: Replicated;
beforeAll(async () => {
  server = await Replicated.start();
});
afterAll(() => server.destroy());

const QUIET = { extra: { options: '-c client_min_messages=error' } };

async function withRunner({ units }, use: (runner) => Promise<unknown>) {
  const runner = units.dataSource('a').createQueryRunner();
  try {
    await use(runner);
  } finally {
    await runner.release();
  }
}

const WAYS: Record<string, (app, id: string) => Promise<unknown>> = {
  'a transaction': ({ write }, id) => write(id, ['a']),
  'a jta transaction with one writer': ({ add, run }, id) =>
    runInTransaction(() => add(id, ['a']).then(() => run('b', 'SELECT 1')), { strategy: 'jta' }),
  'commitTransaction()': (app, id) =>
    withRunner(app, async (runner) => {
      await runner.startTransaction();
      await runner.query(insert(id));
      await runner.commitTransaction();
    }),
  'a COMMIT sent by hand': (app, id) =>
    withRunner(app, async (runner) => {
      for (const sql of ['BEGIN', insert(id), 'COMMIT']) await runner.query(sql);
    }),
  'a bare save()': ({ units }, id) => units.manager('a').save(Note, { id }),
  'a statement on its own': ({ units }, id) => units.manager('a').insert(Note, { id }),
  'a script': ({ run }, id) => run('a', `BEGIN; ${insert(id)}; COMMIT; SELECT 1`),
};

describe('a commit on a server with a synchronous standby', () => {
  const rig = useRig({ a: () => server.port, b: 'sqlite' });
  const open = ({ unit = {}, waitTimeoutMs = 500 } = {}) =>
    rig.open({
      direct: true,
      waitTimeoutMs,
      per: { a: { entities: [Note], ...unit } },
      strategy: 'resource-local',
    });

  /** Also makes the tables of `jta`, which need the standby too. */
  async function openAndLoseStandby(options?: Parameters<typeof open>[0]) {
    const app = await open(options);
    for (const [id, way] of Object.entries(WAYS)) await way(app, id);
    await server.stopStandby();
    return app;
  }

  function expectUnknown(error: any, way: string) {
    expect({ way, type: error.constructor, message: error.message }).toEqual({
      way,
      type: OutcomeUnknownError,
      message: expect.stringMatching(/synchronous standby/),
    });
  }

  // In a block of its own, so that the standby is back before the rig cleans up.
  describe('that is down', () => {
    afterEach(() => server.standbyReturns());

    it.each([
      ['shown', {}],
      ['hidden', QUIET],
    ])('is unknown with warnings %s, and a failover loses no other', async (_, unit) => {
      const app = await openAndLoseStandby({ unit });
      await Promise.all(
        Object.entries(WAYS).map(async ([name, way]) => {
          expectUnknown(await failureOf(way(app, `${name}, lost`)), name);
        }),
      );
      expect(await server.waiters()).toEqual([]);
      await server.failOver();
      expect((await rig.stored())[0]).toEqual(Object.keys(WAYS).sort());
    });

    it.each([
      ['cancel', 'shown', {}],
      ['cancel', 'hidden', QUIET],
      ['terminate', 'shown', {}],
      ['terminate', 'hidden', QUIET],
    ])("is unknown after an administrator's %s, with warnings %s", async (signal, _, unit) => {
      const app = await openAndLoseStandby({ unit, waitTimeoutMs: 30_000 });
      for (const [name, way] of Object.entries(WAYS)) {
        const failed = failureOf(way(app, `${name}, again`));
        await server.query(`SELECT pg_${signal}_backend(${await server.waiter()})`);
        expectUnknown(await failed, name);
      }
    });

    it('is unknown behind a pooler too', async () => {
      const bouncer = await PgBouncer.start(server.port, ['default_pool_size = 20']);
      try {
        const url = bouncer.url(rig.db.a.options.url.split('/').at(-1));
        const app = await openAndLoseStandby({ unit: { url } });
        await Promise.all(
          Object.entries(WAYS).map(async ([name, way]) => {
            expectUnknown(await failureOf(way(app, `${name}, again`)), name);
          }),
        );
        await app.units.close();
      } finally {
        bouncer.stop();
      }
    });

    it('runs no afterCommit hook, and is not retried', async () => {
      const { add } = await openAndLoseStandby();
      const seen: string[] = [];
      const body = async () => {
        currentTransaction()!.afterCommit(() => seen.push('afterCommit'));
        currentTransaction()!.afterCompletion((outcome) => seen.push(outcome));
        await add('x', ['a']);
      };
      expectUnknown(await failureOf(runInTransaction(body, { retry: { attempts: 3 } })), 'retry');
      expect(seen).toEqual(['unknown']);
    });

    it('is named as unknown beside a unit that has committed', async () => {
      const { write } = await openAndLoseStandby();
      const error = await failureOf(write('x', ['b', 'a']));
      expect(error).toBeInstanceOf(PartialCommitError);
      expect(error).toMatchObject({ committed: ['b'], rolledBack: [], unknown: ['a'] });
    });

    it('does not wait on a connection that has opted out', async () => {
      const unit = { extra: { options: '-c synchronous_commit=local' } };
      const app = await openAndLoseStandby({ unit });
      for (const [name, way] of Object.entries(WAYS)) await way(app, `${name}, local`);
      expect((await rig.stored())[0]).toHaveLength(Object.keys(WAYS).length * 2);
    });

    it('leaves a slow statement alone while another waits for the standby', async () => {
      const { run } = await openAndLoseStandby();
      const slow = run('a', 'SELECT 1 AS one FROM pg_sleep(1.5)');
      expectUnknown(await failureOf(run('a', insert('x'))), 'insert');
      expect(await slow).toEqual([{ one: 1 }]);
    });

    it('resolves if the standby returns in time', async () => {
      const { write } = await openAndLoseStandby({ waitTimeoutMs: 30_000 });
      const written = write('x', ['a']);
      await server.waiter();
      await server.standbyReturns();
      await written;
      await server.stopStandby();
      await server.failOver();
      expect((await rig.stored())[0]).toContain('x');
    });

    it.each(['a transaction', 'a statement on its own'])(
      'lets close() end, and %s does not pass for rolled back',
      async (name) => {
        const app = await openAndLoseStandby();
        const failed = failureOf(WAYS[name](app, 'x'));
        await server.waiter();
        await app.units.close();
        expect(await failed).toBeInstanceOf(OutcomeUnknownError);
        await eventually(async () => expect(await server.waiters()).toEqual([]));
      },
    );

    it('is unknown if the primary dies during the wait', async () => {
      const app = await openAndLoseStandby({ waitTimeoutMs: 30_000 });
      const names = ['a transaction', 'a bare save()', 'a statement on its own'];
      const failed = names.map((name) => failureOf(WAYS[name](app, `${name}, again`)));
      await eventually(async () => expect(await server.waiters()).toHaveLength(names.length));
      await server.restartPrimary();
      expect(await Promise.all(failed)).toEqual(names.map(() => expect.any(OutcomeUnknownError)));
    });
  });
});
