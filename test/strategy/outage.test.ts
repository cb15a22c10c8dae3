import { OutcomeUnknownError, PartialCommitError, RecoveryError } from 'typeorm-units';
import { PostgresServer } from '../../tools/postgres-server';
import { eventually } from '../support/timing';
import { COMMIT, COMMIT_PREPARED, NOTHING_TO_DO, STEPS, useRig } from './support/rig';

const servers: Record<string, PostgresServer> = {};
beforeAll(async () => {
  // A commit that was not flushed stays in memory, where a crash loses it.
  const start = () => PostgresServer.start({ wal_writer_delay: '10s' });
  [servers.a, servers.b] = await Promise.all([start(), start()]);
});
afterAll(() => Object.values(servers).forEach((server) => server.destroy()));

function outcomeOf(work: Promise<unknown>) {
  return work.then(
    () => 'committed',
    (error) => {
      if (error instanceof PartialCommitError) return 'partial';
      return error instanceof OutcomeUnknownError ? 'unknown' : 'rolled-back';
    },
  );
}

describe('jta on two servers with synchronous_commit = off', () => {
  const rig = useRig({ a: () => servers.a.port, b: () => servers.b.port });
  const unit = { extra: { options: '-c synchronous_commit=off' } };

  describe.each([
    ['decider', 'a'],
    ['participant', 'b'],
  ])('when the %s', (_, victim) => {
    const commits = (step) => (victim === 'a' ? step.isDecided : step.isPrepared);

    async function expectRecovered({ units, write }, isCommitted: boolean) {
      await eventually(async () => expect(await units.recover()).toEqual(NOTHING_TO_DO));
      await rig.expectSettled(isCommitted ? ['x'] : []);
      await write('y');
      expect(await rig.stored()).toEqual(Array(2).fill(isCommitted ? ['x', 'y'] : ['y']));
    }

    it.each(STEPS)('restarts $title, the caller is told the true outcome', async (step) => {
      const app = await rig.open({ unit, waitTimeoutMs: 30_000 });
      const holding = rig.proxy[step.unit].hold(step.when, step.pattern);
      const outcome = outcomeOf(app.write('x'));
      const held = await holding;
      await servers[victim].crash();
      if (step.unit === victim) held.cut();
      else held.proceed();
      await servers[victim].resume();
      expect(await outcome).toBe(commits(step) ? 'committed' : 'rolled-back');
      await expectRecovered(app, commits(step));
    });

    it.each(STEPS)('is cut off $title, the units agree once it is back', async (step) => {
      const losesCommit = victim === 'a' && step.pattern === COMMIT;
      // The COMMIT may leave before the process has noticed that its connection is gone.
      const mayLoseCommit = losesCommit || (victim === 'a' && step.title === 'after PREPARE');
      const app = await rig.open({ unit, waitTimeoutMs: mayLoseCommit ? 1000 : 10_000 });
      const holding = rig.proxy[step.unit].hold(step.when, step.pattern);
      const outcome = outcomeOf(app.write('x'));
      const held = await holding;
      rig.proxy[victim].goDown();
      if (step.unit !== victim) held.proceed();
      const known = commits(step) ? 'committed' : 'rolled-back';
      const told = await outcome;
      if (losesCommit) expect(told).toBe('unknown');
      else expect(mayLoseCommit ? [known, 'unknown'] : [known]).toContain(told);
      if (victim === 'b' && step.isPrepared) {
        expect(app.errors[0]).toBeInstanceOf(RecoveryError);
        expect(app.errors[0].message).toMatch(/is committed, but .* until recovery ends it/);
      }
      rig.proxy[victim].comeUp();
      await expectRecovered(app, commits(step));
    });
  });

  it('keeps a commit when both servers crash between the phases', async () => {
    const { units, write } = await rig.open({ unit });
    const holding = rig.proxy.b.hold('before', COMMIT_PREPARED);
    const written = write('x');
    const held = await holding;
    await Promise.all([servers.a.crash(), servers.b.crash()]);
    held.cut();
    await written;
    await Promise.all([servers.a.resume(), servers.b.resume()]);
    await units.recover();
    await eventually(() => rig.expectSettled(['x']));
  });

  it('keeps the identity that it has just made when the server crashes', async () => {
    await rig.open({ unit });
    await servers.a.crash();
    await servers.a.resume();
    expect(await rig.identity('a')).toHaveLength(36);
  });
});
