import Sqlite from 'better-sqlite3';
import { runInTransaction, TransactionTimeoutError, WaitTimeoutError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate, nextTurn, sleep } from '../../support/timing';

/** Longer than any test may take, so a test that passes has not waited it out. */
const FOREVER = 600_000;

describe.each(KINDS)('guarantee 9 on %s: waits that could never end', (kind) => {
  const { open, stored } = useNotes(kind);

  describe.each(['REQUIRES_NEW', 'NOT_SUPPORTED'] as const)('under %s', (propagation) => {
    it.each([
      ['the only connection', 1],
      ['a row', 5],
    ])('fails at once when its own suspended transaction holds %s', async (_, poolSize) => {
      const { a, add } = await open({ unit: { poolSize }, waitTimeoutMs: FOREVER });
      await add('x');
      const bump = () => a.increment(Note, { id: 'x' }, 'count', 1);
      await runInTransaction(
        async () => {
          await bump();
          const error = await failureOf(runInTransaction(bump, { propagation }));
          expect(error).toBeInstanceOf(WaitTimeoutError);
          expect(error.message).toMatch(/unit 'a'.*transaction 'Outer'.*afterCommit/);
        },
        { name: 'Outer' },
      );
      expect(await a.find(Note)).toEqual([{ id: 'x', count: 1 }]);
    });
  });

  it('gives up within waitTimeoutMs when every holder waits for a second connection', async () => {
    const poolSize = kind === 'sqlite' ? 1 : 3;
    const { add } = await open({ unit: { poolSize }, waitTimeoutMs: 1000 });
    const allHold = gate();
    let holders = 0;
    const greedy = (n) =>
      runInTransaction(
        async () => {
          await add(`outer ${n}`);
          if (++holders === poolSize) allHold.open();
          await allHold;
          await runInTransaction(() => add(`inner ${n}`), { propagation: 'REQUIRES_NEW' });
        },
        { name: 'Greedy' },
      );
    const slots = Array.from({ length: poolSize }, (_, n) => n);
    const results = await Promise.allSettled(slots.map(greedy));
    const { reason } = results.find(({ status }) => status === 'rejected') as any;
    expect(reason).toBeInstanceOf(WaitTimeoutError);
    expect(reason.message).toMatch(/unit 'a'.*transaction 'Greedy'/);

    const allHoldAgain = gate();
    holders = 0;
    const hold = async (n) => {
      await add(`again ${n}`);
      if (++holders === poolSize) allHoldAgain.open();
      await allHoldAgain;
    };
    await Promise.all(slots.map((n) => runInTransaction(() => hold(n))));
    expect(await stored()).toEqual(expect.arrayContaining(slots.map((n) => `again ${n}`)));
  });

  it('names the holder to one who waits too long, with a stack that reaches the caller', async () => {
    const { add } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 300 });
    const [holding, end] = [gate(), gate()];
    const holder = runInTransaction(() => add('x').then(() => (holding.open(), end)), {
      name: 'Slow.report',
    });
    await holding;
    async function impatientCaller() {
      await runInTransaction(async () => void (await add('y')));
    }
    const error = await failureOf(impatientCaller());
    end.open();
    await holder;
    expect(error).toBeInstanceOf(WaitTimeoutError);
    expect(error.message).toMatch(/unit 'a'.*300 ms.*'Slow.report'.*waitTimeoutMs/);
    expect(error.stack).toContain('impatientCaller');
    expect(await stored()).toEqual(['x']);
  });

  it('frees the connection that arrives after its transaction has timed out', async () => {
    const { add } = await open({ unit: { poolSize: 1 } });
    const [holding, end] = [gate(), gate()];
    const holder = runInTransaction(() => add('x').then(() => (holding.open(), end)));
    await holding;
    const error = await failureOf(runInTransaction(() => add('y'), { timeoutMs: 30 }));
    expect(error).toBeInstanceOf(TransactionTimeoutError);
    end.open();
    await holder;
    await add('z');
    expect(await stored()).toEqual(['x', 'z']);
  });

  it('breaks a deadlock across two units, and retry then succeeds', async () => {
    const { a, b, add } = await open({ waitTimeoutMs: 600 });
    await Promise.all([add('x', a), add('x', b)]);
    const locked = [gate(), gate()];
    const cross = (first, second, n) =>
      runInTransaction(
        async () => {
          await first.increment(Note, { id: 'x' }, 'count', 1);
          locked[n].open();
          await locked[1 - n];
          await second.increment(Note, { id: 'x' }, 'count', 1);
        },
        { retry: { attempts: 10 } },
      );
    await Promise.all([cross(a, b, 0), cross(b, a, 1)]);
    expect([await a.find(Note), await b.find(Note)]).toEqual(
      Array(2).fill([{ id: 'x', count: 2 }]),
    );
  });
});

describe('guarantee 8: another connection to the same SQLite file', () => {
  const { open, stored, databases } = useNotes('sqlite');
  let other;
  const connect = () => (other = new Sqlite(databases.a.options.database, { timeout: 0 }));
  afterEach(() => other.close());

  it('takes the write lock at BEGIN, even if it only reads', async () => {
    const { a } = await open();
    await runInTransaction(async () => {
      await a.find(Note);
      expect(() => connect().exec('BEGIN IMMEDIATE')).toThrow(/locked/);
    });
  });

  it.each([
    ['a writer at BEGIN', 'BEGIN IMMEDIATE'],
    ['a reader at COMMIT', 'BEGIN; SELECT * FROM note'],
  ])('waits for %s without freezing the event loop', async (_, sql) => {
    const { a, add } = await open();
    // SQLite's own wait, however short, would hold the thread.
    expect(await a.query('PRAGMA busy_timeout')).toEqual([{ timeout: 0 }]);
    connect().exec(sql);
    const waiting = runInTransaction(() => add('x'));
    await sleep(20);
    other.exec('COMMIT');
    await waiting;
    expect(await stored()).toEqual(['x']);
  });

  it.each(['BEGIN IMMEDIATE', 'BEGIN; SELECT * FROM note'])('gives up on %s', async (sql) => {
    const { add } = await open({ waitTimeoutMs: 100 });
    connect().exec(sql);
    expect(await failureOf(runInTransaction(() => add('x')))).toBeInstanceOf(WaitTimeoutError);
    other.exec('COMMIT');
    await nextTurn();
    expect(await stored()).toEqual([]);
  });
});
