import { classifyError, currentTransaction, OutcomeUnknownError } from 'typeorm-units';
import { PartialCommitError, RecoveryError, runInTransaction } from 'typeorm-units';
import { TransactionRolledBackError } from 'typeorm-units';
import { eventually, failureOf } from '../support/timing';
import { COMMIT, COMMIT_PREPARED, PREPARE, PROBE, useRig } from './support/rig';

describe.each([1, 5])('with pools of %i, jta', (poolSize) => {
  const rig = useRig({ a: 'postgres', b: 'postgres' });
  const { proxy, prepared, expectSettled } = rig;
  const open = (config = {}) => rig.open({ unit: { poolSize }, ...config });

  it('rolls back the branch whose answer to PREPARE is lost', async () => {
    const { write } = await open();
    void proxy.b.cut('after', PREPARE);
    expect(classifyError(await failureOf(write('x')))).toBe('connection');
    await expectSettled([]);
  });

  it('finds out that a COMMIT whose answer is lost went through', async () => {
    const { units, write, errors } = await open();
    const cut = proxy.a.cut('after', COMMIT);
    await Promise.all([write('x'), cut]);
    await units.close();
    await expectSettled(['x']);
    expect(errors).toEqual([]);
  });

  it('finds out that a COMMIT never arrived', async () => {
    const { write } = await open();
    void proxy.a.cut('before', COMMIT);
    const error = await failureOf(write('x'));
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(error.message).toMatch(/unit 'a' did not go through.*safe to repeat/);
    await expectSettled([]);
  });

  it.each([
    ['committed the branch and deleted the decision', 'after', ['x']],
    ['rolled the branch back', 'before', []],
  ] as const)('tells the truth although another process has %s', async (_, when, ids) => {
    const { write } = await open();
    const other = await open({ direct: true });
    void proxy.a.cut(when, COMMIT);
    const probing = proxy.a.hold('before', PROBE);
    const outcome = write('x').catch((error) => error);
    const probe = await probing;
    await other.units.recover();
    await expectSettled([...ids]);
    probe.proceed();
    expect(await outcome).toEqual(ids.length ? undefined : expect.any(TransactionRolledBackError));
  });

  it.each(['before', 'after'] as const)(
    'repeats a COMMIT PREPARED that is cut %s it arrives, and tells onError',
    async (when) => {
      const { units, write, errors } = await open();
      void proxy.b.cut(when, COMMIT_PREPARED);
      await write('x');
      expect(await rig.stored()).toEqual([['x'], ['x']]);
      expect(errors).toEqual([expect.any(RecoveryError)]);
      expect(errors[0].message).toMatch(/is committed, but .* A later attempt succeeded/);
      await units.close();
      expect(await prepared()).toEqual([]);
      await expectSettled(['x']);
    },
  );
});

describe('jta on a network that misbehaves', () => {
  const rig = useRig({ a: 'postgres', b: 'postgres' });
  const { db, proxy, open, prepared, expectSettled } = rig;

  it('gives up on a PREPARE that is never answered', async () => {
    const { write } = await open({ waitTimeoutMs: 1000 });
    void proxy.b.hold('after', PREPARE);
    expect(classifyError(await failureOf(write('x')))).toBe('connection');
    await expectSettled([]);
  });

  it('comes back by itself for a PREPARE that takes effect after the rollback', async () => {
    const { write, run } = await open();
    await db.b.query(`
      CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_advisory_lock(1), pg_advisory_unlock(1); RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER pause AFTER INSERT ON note INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION pause()`);
    const other = await open({ direct: true, strategy: 'resource-local' });
    const waiting = `SELECT 1 FROM pg_stat_activity
      WHERE datname = current_database() AND wait_event = 'advisory'`;
    await runInTransaction(async () => {
      await other.run('b', 'SELECT pg_advisory_xact_lock(1)');
      const failed = failureOf(
        runInTransaction(() => write('x'), { propagation: 'NOT_SUPPORTED' }),
      );
      await eventually(async () => expect(await db.b.query(waiting)).toHaveLength(1));
      proxy.b.goDown();
      proxy.b.comeUp();
      await failed;
    });
    await eventually(async () => expect(await prepared()).toHaveLength(1));
    await eventually(() => expectSettled([]));
    expect(await run('b', 'SELECT id FROM note')).toEqual([]);
  });

  it('neither reruns nor calls rolled back what it cannot find out, and recovers soon', async () => {
    const { add } = await open({ waitTimeoutMs: 1000 });
    void proxy.a.hold('after', COMMIT).then(() => proxy.a.goDown());
    const outcomes: string[] = [];
    const body = async () => {
      currentTransaction()!.afterCompletion((outcome) => outcomes.push(outcome));
      await add('x');
    };
    const error = await failureOf(runInTransaction(body, { retry: { attempts: 3 } }));
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error.message).toMatch(/Recovery will commit it in all units or in none/);
    expect(outcomes).toEqual(['unknown']);
    expect(await prepared()).toHaveLength(1);
    proxy.a.comeUp();
    await eventually(() => expectSettled(['x']));
  });

  it('does not claim a commit when someone has rolled back a decided branch by hand', async () => {
    const { write } = await open();
    const holding = proxy.b.hold('before', COMMIT_PREPARED);
    const failed = failureOf(write('x'));
    const held = await holding;
    await rig.rollBackByHand();
    held.proceed();
    const error = await failed;
    expect(error).toBeInstanceOf(PartialCommitError);
    expect(error).toMatchObject({ committed: ['a'], rolledBack: ['b'] });
  });
});

describe('jta with two participants', () => {
  const { proxy, open, expectSettled } = useRig({ a: 'postgres', b: 'postgres', c: 'postgres' });

  it('learns that a COMMIT never arrived from the one that it can reach', async () => {
    const { units, write } = await open();
    void proxy.a.cut('before', COMMIT).then(() => proxy.b.goDown());
    expect(await failureOf(write('x'))).toBeInstanceOf(TransactionRolledBackError);
    proxy.b.comeUp();
    await units.recover();
    await expectSettled([]);
  });
});
