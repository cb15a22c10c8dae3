import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { performance } from 'node:perf_hooks';
import {
  afterCommit,
  currentTransaction,
  runInTransaction,
  Transactional,
  TransactionEndedError,
  TransactionRolledBackError,
  TransactionStateError,
  TransactionTimeoutError,
} from 'typeorm-units';
import { Deadline } from '../../src/transaction/deadline';
import { Level } from '../../src/transaction/level';
import { KINDS } from '../support/databases';
import { useNotes } from '../support/notes';
import { failureOf, gate, nextTurn } from '../support/timing';
import { links } from './chain-program';

const NESTED = { propagation: 'NESTED' } as const;
const LIMIT = 2000;
const boom = new Error('boom');

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');
const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

afterEach(() => jest.restoreAllMocks());

describe('a chain of transactions', () => {
  it.each(['afterCommit', 'afterCompletion', 'REQUIRES_NEW'])(
    'awaited through %s takes the same memory for each',
    async (name) => {
      const program = ['--import=tsx', '--expose-gc', require.resolve('./chain-program'), name];
      const heap = JSON.parse((await promisify(execFile)(process.execPath, program)).stdout);
      expect(heap[5] - heap[4]).toBeLessThan((heap[2] - heap[1]) * 1.5);
    },
  );

  it.each(Object.keys(links))(
    'not awaited through %s lets go of those that have finished',
    async (name) => {
      const [reached, done] = [gate(), gate()];
      let early!: WeakRef<object>;
      const step = (index) =>
        runInTransaction(
          async () => {
            if (index === 5) early = new WeakRef(currentTransaction()!);
            if (index < 50) return void links[name](() => void step(index + 1));
            reached.open();
            await done;
          },
          { propagation: 'REQUIRES_NEW' },
        );
      await step(0);
      await reached;
      await nextTurn();
      collect();
      expect(early.deref() === undefined).toBe(true);
      done.open();
    },
  );

  it('of synchronous methods does not exhaust the stack', async () => {
    const done = gate<number>();
    class Counter {
      @Transactional()
      step(count) {
        afterCommit(() => (count < 3000 ? this.step(count + 1) : done.open(count)));
      }
    }
    new Counter().step(0);
    expect(await done).toBe(3000);
  });
});

describe.each(KINDS)('savepoints on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  it('go as deep as the limit without an await, and refuse the next', async () => {
    const { add } = await open();
    let refusal;
    const step = (depth) =>
      runInTransaction(async () => {
        if (depth < LIMIT) return step(depth + 1);
        refusal = await failureOf(step(depth + 1));
        await add('deepest');
      }, NESTED);
    await step(0);
    expect(refusal).toBeInstanceOf(TransactionStateError);
    expect(refusal.message).toContain('2000 savepoints deep');
    expect(await stored()).toEqual(['deepest']);
  });

  it('end a recursion that has no end, and keep nothing of it', async () => {
    const { add } = await open();
    const step = (depth) =>
      runInTransaction(async () => {
        if (depth % 500 === 0) await add(`${depth}`);
        await step(depth + 1);
      }, NESTED);
    expect(await failureOf(step(0))).toBeInstanceOf(TransactionStateError);
    expect(await stored()).toEqual([]);
  });

  it('of a query runner have the same limit', async () => {
    const { a, add } = await open();
    const runner = a.connection.createQueryRunner();
    for (let depth = 0; depth <= LIMIT; depth++) await runner.startTransaction();
    expect(await failureOf(runner.startTransaction())).toBeInstanceOf(TransactionStateError);
    await add('deepest', runner.manager);
    for (let depth = 0; depth <= LIMIT; depth++) await runner.commitTransaction();
    await runner.release();
    expect(await stored()).toEqual(['deepest']);
  });

  it('pass a rollback and a failed statement down to those far inside', async () => {
    const { add } = await open();
    const within = (depth, work) =>
      depth === 0 ? work() : runInTransaction(() => within(depth - 1, work), NESTED);
    const [undone, failed] = [gate(), gate()];
    let late;
    await runInTransaction(async () => {
      await add('kept');
      await failureOf(
        within(1, async () => {
          late = failureOf(within(20, () => undone.then(() => add('late'))));
          throw boom;
        }),
      );
      undone.open();
      expect(await late).toBeInstanceOf(TransactionEndedError);
      await failureOf(
        within(1, async () => {
          late = failureOf(within(20, () => failed.then(() => add('blocked'))));
          await add('kept').catch(failed.open);
          await late;
        }),
      );
    });
    expect(await late).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual(['kept']);
  });
});

describe('the work of each statement', () => {
  const { open } = useNotes(KINDS.at(-1)!);
  const deep = (manager, left) =>
    runInTransaction(async () => {
      await manager.query('SELECT 1');
      if (left > 1) await deep(manager, left - 1);
    }, NESTED);
  const wide = (step) => (manager, size) =>
    runInTransaction(() => Promise.all(times(size, () => step(manager))));
  const onRunner = async (manager) => {
    const runner = manager.connection.createQueryRunner();
    await runner.startTransaction();
    await runner.query('SELECT 1');
    await runner.commitTransaction();
    await runner.release();
  };
  const timed = (manager) => runInTransaction(() => manager.query('SELECT 1'), { timeoutMs: 1e6 });

  it.each([
    ['the depth of NESTED', deep],
    ['the number of NESTED siblings', wide((manager) => deep(manager, 1))],
    ["the number of runners' savepoints", wide(onRunner)],
    ['the number of calls with timeoutMs', wide(timed)],
  ])('does not grow with %s', async (_, run) => {
    const { a } = await open();
    const spies = [
      jest.spyOn(Level.prototype, 'isWithin'),
      jest.spyOn(Level.prototype, 'ended', 'get'),
      jest.spyOn(Deadline.prototype, 'check'),
    ];
    const steps = async (size) => {
      for (const spy of spies) spy.mockClear();
      await run(a, size);
      return spies.reduce((sum, spy) => sum + spy.mock.calls.length, 0) / size;
    };
    expect((await steps(80)) / (await steps(8))).toBeLessThan(1.5);
  });

  it('still notices a deadline that passed after an earlier one was cleared', async () => {
    const { a } = await open();
    const busyFor = (ms) => {
      for (const end = performance.now() + ms; performance.now() < end;);
    };
    let refusal;
    const call = runInTransaction(
      async () => {
        void runInTransaction(() => {}, { timeoutMs: 50 });
        for (let turn = 0; turn < 20; turn++) await Promise.resolve();
        busyFor(60);
        void a.query('SELECT 1').catch(() => {});
        busyFor(100);
        refusal = failureOf(a.query('SELECT 1'));
      },
      { timeoutMs: 150 },
    );
    expect(await failureOf(call)).toBeInstanceOf(TransactionTimeoutError);
    expect(await refusal).toBeInstanceOf(TransactionEndedError);
  });
});
