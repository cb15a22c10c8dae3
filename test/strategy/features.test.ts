import { classifyError, currentTransaction, runInTransaction } from 'typeorm-units';
import { TransactionTimeoutError, WaitTimeoutError } from 'typeorm-units';
import { failureOf, gate, sleep } from '../support/timing';
import { COMMIT_PREPARED, insert, PAIRS, useRig } from './support/rig';

const boom = new Error('boom');

describe.each(PAIRS)('across %s under jta', (_, layout) => {
  const { db, proxy, open, stored, expectSettled } = useRig(layout);

  it('a savepoint is undone in every unit, also in one that enlisted inside it', async () => {
    const { add } = await open();
    const nested = (body) => runInTransaction(body, { propagation: 'NESTED' });
    await runInTransaction(async () => {
      await add('before', ['a']);
      await failureOf(nested(() => add('undone').then(() => Promise.reject(boom))));
      await nested(() => add('kept'));
    });
    expect(await stored()).toEqual([['before', 'kept'], ['kept']]);
  });

  it('beforeCommit writes with the rest, and afterCommit sees every unit committed', async () => {
    const { add } = await open();
    let seen;
    await runInTransaction(async () => {
      await add('x', ['a']);
      currentTransaction()!.beforeCommit(() => add('x', ['b']));
      currentTransaction()!.afterCommit(async () => (seen = await stored()));
    });
    expect(seen).toEqual([['x'], ['x']]);
  });

  it('a veto in beforeCommit commits nothing', async () => {
    const { add } = await open();
    const outcomes: string[] = [];
    const failed = runInTransaction(async () => {
      await add('x');
      currentTransaction()!.beforeCommit(() => Promise.reject(boom));
      currentTransaction()!.afterCompletion((outcome) => outcomes.push(outcome));
    });
    expect([await failureOf(failed), outcomes]).toEqual([boom, ['rolled-back']]);
    await expectSettled([]);
  });

  it('a timeout cancels the running statement and rolls back every unit', async () => {
    const { add, run } = await open();
    const body = () => add('x').then(() => run('b', 'SELECT pg_sleep(50)'));
    const error = await failureOf(runInTransaction(body, { timeoutMs: 300 }));
    expect(error).toBeInstanceOf(TransactionTimeoutError);
    await expectSettled([]);
  });

  it('a timeout that passes after the decision does not undo or deny the commit', async () => {
    const { add } = await open();
    const holding = proxy.b.hold('before', COMMIT_PREPARED);
    const timeoutMs = 1000;
    const timeIsUp = sleep(timeoutMs + 50);
    const written = runInTransaction(() => add('x'), { timeoutMs });
    const held = await Promise.race([holding, written as Promise<never>]);
    await timeIsUp;
    held.proceed();
    await written;
    expect(await stored()).toEqual([['x'], ['x']]);
  });

  it('retry reruns the body after a serialization failure at PREPARE', async () => {
    await db.b.query(`
      CREATE SEQUENCE attempt;
      CREATE FUNCTION fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF nextval('attempt') = 1 THEN RAISE serialization_failure; END IF; RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER fail_once AFTER INSERT ON note INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION fail_once()`);
    const { units, add } = await open();
    let attempt = 0;
    await runInTransaction(() => add(`attempt ${++attempt}`), { retry: { attempts: 3 } });
    await units.close();
    await expectSettled(['attempt 2']);
  });

  describe('two transactions that lock rows in opposite order', () => {
    async function cross(options = {}) {
      for (const name of ['a', 'b']) await db[name].query(insert('x'));
      const { run } = await open({ waitTimeoutMs: 1000 });
      const locked = { a: gate(), b: gate() };
      let attempts = 0;
      const bump = (first: string, second: string) =>
        runInTransaction(async () => {
          attempts++;
          await run(first, 'UPDATE note SET count = count + 1');
          locked[first].open();
          await locked[second];
          await run(second, 'UPDATE note SET count = count + 1');
        }, options);
      const results = await Promise.allSettled([bump('a', 'b'), bump('b', 'a')]);
      const errors = results.flatMap((r) => (r.status === 'rejected' ? [r.reason] : []));
      const count = async (name: string) => (await db[name].query('SELECT * FROM note'))[0].count;
      return { errors, attempts, counts: [await count('a'), await count('b')] };
    }

    it('do not wait for ever, and the units agree', async () => {
      const { errors, counts } = await cross();
      expect(errors[0]).toBeInstanceOf(WaitTimeoutError);
      expect(classifyError(errors[0])).toBe('deadlock');
      expect(counts).toEqual([2 - errors.length, 2 - errors.length]);
    });

    it('both commit with retry', async () => {
      const { errors, attempts, counts } = await cross({ retry: { attempts: 10 } });
      expect([errors, counts]).toEqual([[], [2, 2]]);
      expect(attempts).toBeGreaterThan(2);
    });
  });
});

describe('under jta a wait for a deferred unique constraint', () => {
  const { db, open } = useRig({ a: 'postgres', b: 'postgres' });

  it('is bounded at PREPARE and counts as a deadlock, which retry reruns', async () => {
    await db.b.query('CREATE TABLE seat (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    await db.b.query(`BEGIN; INSERT INTO seat VALUES (1); PREPARE TRANSACTION 'holds the seat'`);
    const { add, run } = await open({ waitTimeoutMs: 1000 });
    const error = await failureOf(
      runInTransaction(() => add('x').then(() => run('b', 'INSERT INTO seat VALUES (1)'))),
    );
    await db.b.query(`ROLLBACK PREPARED 'holds the seat'`);
    expect(classifyError(error)).toBe('deadlock');
  });
});
