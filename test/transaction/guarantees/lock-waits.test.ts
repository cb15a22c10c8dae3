import { classifyError, openUnits, runInTransaction, WaitTimeoutError } from 'typeorm-units';
import { SERVER_KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

/** Longer than any test may take, so a test that passes has not waited it out. */
const FOREVER = 600_000;
const APART = { propagation: 'REQUIRES_NEW' } as const;

describe.each(SERVER_KINDS)('guarantee 9 on %s: locks that would never be freed', (kind) => {
  const { open, config, databases } = useNotes(kind);
  const sleepSql = (seconds) => `SELECT ${kind === 'postgres' ? 'pg_sleep' : 'SLEEP'}(${seconds})`;
  const bump = (manager, id = 'x') => manager.increment(Note, { id }, 'count', 1);
  const counts = async (unit = 'a') =>
    (await databases[unit].query('SELECT count FROM note ORDER BY id')).map(({ count }) => count);

  async function expectSelfBlock(work) {
    const error = await failureOf(runInTransaction(work, APART));
    expect(error).toBeInstanceOf(WaitTimeoutError);
    expect(error.message).toMatch(/held by transaction 'Outer'/);
  }

  it('while the holder is in a savepoint that has failed', async () => {
    const { a, add } = await open({ waitTimeoutMs: FOREVER });
    await add('x');
    const attempt = async () => {
      await failureOf(add('x'));
      await expectSelfBlock(() => bump(a));
    };
    const outer = () =>
      bump(a).then(() => failureOf(runInTransaction(attempt, { propagation: 'NESTED' })));
    expect((await runInTransaction(outer, { name: 'Outer' })).code).toBe('TRANSACTION_ROLLED_BACK');
    expect(await counts()).toEqual([1]);
  });

  it("while the holder's connection is busy", async () => {
    const { a, add } = await open({ waitTimeoutMs: FOREVER });
    await add('x');
    const done = new Error('done');
    const outer = async () => {
      await bump(a);
      a.query(sleepSql(600)).catch(() => {});
      await expectSelfBlock(() => bump(a));
      throw done;
    };
    expect(await failureOf(runInTransaction(outer, { name: 'Outer' }))).toBe(done);
  });

  it.each(['one config', 'two configs'])('on a second unit of the database, in %s', async (how) => {
    const { a: options } = (await config()).units;
    const settings = { waitTimeoutMs: FOREVER, defaultUnit: 'a' };
    const first = await openUnits({ units: { a: options, b: options }, ...settings });
    const second =
      how === 'one config'
        ? first
        : await openUnits({ units: { a: options, b: options }, ...settings });
    await first.manager().insert(Note, { id: 'x' });
    const outer = async () => {
      await bump(first.manager('a'));
      await expectSelfBlock(() => bump(second.manager('b')));
      await bump(second.manager('b'));
    };
    expect(await failureOf(runInTransaction(outer, { name: 'Outer' }))).toBeInstanceOf(
      WaitTimeoutError,
    );
    expect(await counts()).toEqual([0]);
  });

  it("when two REQUIRES_NEW calls each want the row of the other's caller", async () => {
    const { a, add } = await open({ waitTimeoutMs: FOREVER });
    await Promise.all([add('x'), add('y')]);
    const locked = [gate(), gate()];
    const cross = (own, other, n) =>
      runInTransaction(
        async () => {
          await bump(a, own);
          locked[n].open();
          await locked[1 - n];
          await runInTransaction(() => bump(a, other), APART);
        },
        { retry: { attempts: 10 } },
      );
    await Promise.all([cross('x', 'y', 0), cross('y', 'x', 1)]);
    expect(await counts()).toEqual([2, 2]);
  });

  it('across two units, if each waiting statement was sent before the second unit enlisted', async () => {
    const { a, b, add } = await open({ waitTimeoutMs: 600 });
    await Promise.all([a, b].flatMap((manager) => [add('x', manager), add('y', manager)]));
    // Each waits for row y, which a stranger has, and so comes to x only once the other has taken it.
    const [locked, free, ready] = [gate(), gate(), [gate(), gate()]];
    const stranger = runInTransaction(async () => {
      await Promise.all([bump(a, 'y'), bump(b, 'y')]);
      locked.open();
      await free;
    });
    await locked;
    const inOrder = `UPDATE note SET count = 1 WHERE id = (SELECT 'x' FROM (SELECT 1 FROM note WHERE id = 'y' FOR UPDATE) y)`;
    const cross = (first, second, n) =>
      runInTransaction(async () => {
        await first.query('SELECT 1');
        await Promise.all([first.query(inOrder), bump(second).then(() => ready[n].open())]);
      });
    const both = Promise.allSettled([cross(a, b, 0), cross(b, a, 1)]);
    await Promise.all(ready);
    free.open();
    await stranger;
    const errors = (await both).flatMap((result: any) => result.reason ?? []);
    expect(errors[0]).toBeInstanceOf(WaitTimeoutError);
    expect(classifyError(errors[0])).toBe('deadlock');
  });

  it('for a statement that was sent before the second unit enlisted, whoever holds them', async () => {
    const { a, b, add } = await open({ waitTimeoutMs: 300 });
    await add('x');
    const [locked, free] = [gate(), gate()];
    const stranger = runInTransaction(() => bump(a).then(() => (locked.open(), free)));
    await locked;
    const early = async () => {
      await a.query('SELECT 1');
      await Promise.all([a.query('UPDATE note SET count = 9'), b.query('SELECT 1')]);
    };
    const error = await failureOf(runInTransaction(early)).finally(() => free.open());
    await stranger;
    expect(error).toBeInstanceOf(WaitTimeoutError);
    expect(await counts()).toEqual([1]);
  });

  it("but not a stranger's lock, nor a statement that is only slow", async () => {
    const { a, b, add } = await open({ waitTimeoutMs: 200 });
    await Promise.all([add('x'), add('y')]);
    const locked = gate();
    const stranger = runInTransaction(async () => {
      await bump(a);
      locked.open();
      await a.query(sleepSql(0.7));
    });
    await locked;
    const patient = runInTransaction(() =>
      bump(a, 'y').then(() => runInTransaction(() => bump(a), APART)),
    );
    const slow = runInTransaction(async () => {
      await a.query('SELECT 1');
      await Promise.all([a.query(sleepSql(0.7)), b.query('SELECT 1')]);
    });
    await Promise.all([stranger, patient, slow]);
    expect(await counts()).toEqual([2, 1]);
  });
});
