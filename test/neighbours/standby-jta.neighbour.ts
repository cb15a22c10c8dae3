import { currentTransaction, jta, OutcomeUnknownError, RecoveryError } from 'typeorm-units';
import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import { config, project } from '../cli/project';
import { COMMIT, NOTHING_TO_DO, useRig } from '../strategy/support/rig';
import { eventually, failureOf } from '../support/timing';
import { Replicated } from './support/replicated';

const servers: Record<string, Replicated> = {};
beforeAll(async () => {
  [servers.a, servers.b] = await Promise.all([Replicated.start(), Replicated.start()]);
});
afterAll(() => Object.values(servers).forEach((server) => server.destroy()));

const waitTimeoutMs = 500;
const LAX = { extra: { options: '-c synchronous_commit=local -c client_min_messages=error' } };

/** Each step of a commit in which `a` decides and `b` follows: the branch, and its method. */
const STEPS = {
  PREPARE: [1, 'prepare'],
  'the deciding COMMIT': [0, 'commit'],
  'COMMIT PREPARED': [1, 'finishPrepared'],
  'the deletion of the decision': undefined,
} as const;
type Step = keyof typeof STEPS;

/** `jta`, with something that happens just before one step of its first commit. */
function before(step: Step, happen: () => Promise<unknown>) {
  let isDue = true;
  const once = async () => isDue && ((isDue = false), await happen());
  const commit = async (branches) => {
    if (STEPS[step]) {
      const [index, method] = STEPS[step];
      const real = branches[index][method].bind(branches[index]);
      branches[index][method] = (...args) => once().then(() => real(...args));
    }
    await jta.commit(branches);
    await once();
  };
  return { twoPhase: true, commit };
}

describe('jta on two servers with synchronous standbys', () => {
  const rig = useRig({ a: () => servers.a.port, b: () => servers.b.port });
  const open = (config = {}) => rig.open({ direct: true, waitTimeoutMs, ...config });

  async function expectRecovered({ units }, ids: string[]) {
    await eventually(async () => {
      expect(await units.recover()).toEqual(NOTHING_TO_DO);
      await rig.expectSettled(ids);
    });
  }

  // In a block of its own, so that the standbys are back before the rig cleans up.
  describe('when a standby is down', () => {
    afterEach(() => Promise.all(Object.values(servers).map((server) => server.standbyReturns())));

    describe.each(['standbyReturns', 'failOver'] as const)('and then %s', (ending) => {
      it.each<[string, Step, unknown, string[]]>([
        // The decider's server has no part in PREPARE, so for it that is the same as its COMMIT.
        ['a', 'the deciding COMMIT', OutcomeUnknownError, ending === 'failOver' ? [] : ['x']],
        ['a', 'COMMIT PREPARED', undefined, ['x']],
        ['a', 'the deletion of the decision', undefined, ['x']],
        ['b', 'PREPARE', TransactionRolledBackError, []],
        ['b', 'the deciding COMMIT', undefined, ['x']],
        ['b', 'COMMIT PREPARED', undefined, ['x']],
        ['b', 'the deletion of the decision', undefined, ['x']],
      ])(
        'that of %s from %s on, the units agree with the caller',
        async (victim, step, type, ids) => {
          const app = await open({ strategy: before(step, () => servers[victim].stopStandby()) });
          const seen: string[] = [];
          const body = async () => {
            seen.push('body');
            currentTransaction()!.afterCommit(() => seen.push('afterCommit'));
            await app.add('x');
          };
          const error = await runInTransaction(body, { retry: { attempts: 3 } }).catch((e) => e);
          expect(error?.constructor).toBe(type);
          if (error) expect(error.message).toMatch(/synchronous standby/);
          expect(seen).toEqual(error ? ['body'] : ['body', 'afterCommit']);

          // Neither this process on its way out nor the next may act on what only the primary has.
          const [next] = await Promise.all([open(), app.units.close()]);
          if (type === OutcomeUnknownError) expect(await rig.prepared()).toHaveLength(1);
          if (victim === 'b' && !error) expect(await rig.decisions()).toHaveLength(1);
          await servers[victim][ending]();
          await expectRecovered(next, ids);
        },
      );
    });

    it('tells onError of a COMMIT PREPARED that only the primary has', async () => {
      const app = await open({
        strategy: before('COMMIT PREPARED', () => servers.b.stopStandby()),
      });
      await app.write('x');
      expect(app.errors).toEqual([expect.any(RecoveryError)]);
      expect(app.errors[0].message).toMatch(/is committed, but .*standby.*recovery ends it again/);
    });

    it('commits if the standby returns while the decision is being found out', async () => {
      const strategy = before('the deciding COMMIT', () => servers.a.stopStandby());
      const app = await open({ strategy, waitTimeoutMs: 20_000 });
      const written = app.write('x');
      const first = await servers.a.waiter();
      await servers.a.query(`SELECT pg_cancel_backend(${first})`);
      await eventually(async () => expect((await rig.stored())[0]).toEqual(['x']));
      await servers.a.waiter();
      expect(await rig.prepared()).toHaveLength(1);
      await servers.a.standbyReturns();
      await written;
      await expectRecovered(app, ['x']);
    });

    it('does not trust a decision that it finds after the connection was terminated', async () => {
      const strategy = before('the deciding COMMIT', () => servers.a.stopStandby());
      const app = await open({ strategy, waitTimeoutMs: 1500 });
      const failed = failureOf(app.write('x'));
      await servers.a.query(`SELECT pg_terminate_backend(${await servers.a.waiter()})`);
      expect(await failed).toBeInstanceOf(OutcomeUnknownError);
      expect((await failed).message).toMatch(/synchronous standby/);
      expect(await rig.stored()).toEqual([['x'], []]);
      await servers.a.standbyReturns();
      await expectRecovered(app, ['x']);
    });

    it('does not trust a decision that a restart of the primary has made visible', async () => {
      const strategy = before('the deciding COMMIT', () => servers.a.stopStandby());
      const app = await open({ strategy, waitTimeoutMs: 1500 });
      const failed = failureOf(app.write('x'));
      await servers.a.waiter();
      await servers.a.restartPrimary();
      expect(await failed).toBeInstanceOf(OutcomeUnknownError);
      expect(await rig.stored()).toEqual([['x'], []]);
      await servers.a.failOver();
      await expectRecovered(app, []);
    });

    it.each<[string, Step, unknown]>([
      ['b', 'PREPARE', TransactionRolledBackError],
      ['a', 'the deciding COMMIT', OutcomeUnknownError],
    ])('waits for that of %s at %s whatever the connection has set', async (victim, step, type) => {
      const strategy = before(step, () => servers[victim].stopStandby());
      const { add, run } = await open({ strategy, waitTimeoutMs: 1500 });
      const failed = failureOf(
        runInTransaction(async () => {
          await add('x');
          await run(victim, 'SET LOCAL synchronous_commit = local');
          await run(victim, 'SET LOCAL client_min_messages = error');
        }),
      );
      await servers[victim].query(`SELECT pg_cancel_backend(${await servers[victim].waiter()})`);
      expect(await failed).toBeInstanceOf(type);
      await servers[victim].standbyReturns();
      await expectRecovered(await open(), victim === 'a' ? ['x'] : []);
    });

    it('keeps the decision of a COMMIT PREPARED that did not wait for it', async () => {
      const strategy = before('COMMIT PREPARED', () => servers.b.stopStandby());
      const app = await open({ strategy, unit: LAX });
      await app.write('x');
      await app.units.close();
      expect(await rig.decisions()).toHaveLength(1);
      await servers.b.failOver();
      expect(await rig.prepared()).toHaveLength(1);
      await expectRecovered(await open(), ['x']);
    });

    it('keeps the decision of a branch that a failover brings back before the deletion', async () => {
      const commit = (branches) => {
        const finish = branches[1].finishPrepared.bind(branches[1]);
        branches[1].finishPrepared = async (...args) => {
          await servers.b.stopStandby();
          return finish(...args).finally(() => servers.b.failOver());
        };
        return jta.commit(branches);
      };
      const app = await open({ strategy: { twoPhase: true, commit }, unit: LAX });
      await app.write('x');
      await app.units.close();
      expect([(await rig.prepared()).length, (await rig.decisions()).length]).toEqual([1, 1]);
      await expectRecovered(await open(), ['x']);
    });

    it('has the recover command leave a branch in doubt, and finish it later', async () => {
      await rig.startOnce();
      await rig.orphan('x', true);
      await servers.a.stopStandby();
      const app = project(config(rig.sources({ direct: true }), { waitTimeoutMs }));
      expect(await app.json('recover')).toMatchObject({
        code: 1,
        committed: [],
        leftAlone: [{ inDoubt: true, reason: expect.stringMatching(/synchronous standby/) }],
      });
      await servers.a.standbyReturns();
      expect(await app.json('recover')).toMatchObject({ code: 0, committed: [{ unit: 'b' }] });
      await rig.expectSettled(['x']);
    });

    it('leaves all branches of its decider in doubt after one wait, also in a dry run', async () => {
      const app = await open({ unit: LAX });
      for (const id of 'xyz') await rig.orphan(id, id !== 'z');
      await servers.a.stopStandby();
      const log = app.listen();
      const inDoubt = { inDoubt: true, reason: expect.stringMatching(/'a'.*synchronous standby/) };
      for (const dryRun of [true, false]) {
        const report = await app.units.recover({ dryRun });
        expect(report).toMatchObject({ ...NOTHING_TO_DO, leftAlone: Array(3).fill(inDoubt) });
      }
      expect(log.a.filter((sql) => COMMIT.test(sql))).toHaveLength(2);
      expect(await servers.a.waiters()).toEqual([]);
      await servers.a.standbyReturns();
      await expectRecovered(app, ['x', 'y']);
    });

    it('finishes a branch again whose recovery a failover has undone', async () => {
      const app = await open();
      await rig.orphan('x', true);
      await servers.b.stopStandby();
      expect((await app.units.recover()).committed).toEqual([]);
      expect((await app.units.recover()).unreachable).toEqual([
        { unit: 'b', reason: expect.stringMatching(/synchronous standby/) },
      ]);
      await servers.b.failOver();
      await expectRecovered(app, ['x']);
    });

    it('prepares nothing under an identity that a failover may take away', async () => {
      await servers.a.stopStandby();
      const maker = await open();
      const other = await open();
      for (const app of [maker, other]) {
        const error = await failureOf(app.write('x'));
        expect(error).toBeInstanceOf(TransactionRolledBackError);
        expect(error.message).toMatch(/'a'.*synchronous standby/);
        expect(await runInTransaction(() => app.run('a', 'SELECT id FROM note'))).toEqual([]);
      }
      await servers.a.failOver();
      for (const [id, app] of Object.entries({ y: maker, z: other })) await app.write(id);
      await expectRecovered(maker, ['y', 'z']);
    });
  });

  it('sends no more for a commit than it does without standbys', async () => {
    const { write, listen, units } = await open({ waitTimeoutMs: 10_000 });
    const log = listen();
    await write('x');
    const sent = (name: string) =>
      log[name].filter((sql) => !/^(BEGIN|SET LOCAL)/.test(sql)).map((sql) => sql.split(' ')[0]);
    expect([sent('a'), sent('b')]).toEqual([
      ['INSERT', 'INSERT', 'COMMIT'],
      ['INSERT', 'SET', 'COMMIT'],
    ]);
    await units.close();
    await rig.expectSettled(['x']);
  });
});
