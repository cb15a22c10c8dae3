/** Long, deep and wide uses of transactions, for scale.ts. Each step sends one statement. */
import type { EntityManager } from 'typeorm';
import {
  afterCommit,
  currentTransaction,
  runInTransaction,
  type TransactionOptions,
} from 'typeorm-units';
import { Account, emptyAccount } from './bank';

export interface Shape {
  readonly label: string;
  readonly size: number;
  readonly run: (size: number, manager: EntityManager) => Promise<unknown>;
}

const NESTED = { propagation: 'NESTED' } as const;
const read = (manager: EntityManager): Promise<unknown> => manager.query('SELECT 1');
const ignore = (): void => {};

const chain =
  (isAwaited: boolean): Shape['run'] =>
  (size, manager) =>
    new Promise((resolve, reject) => {
      const step = (left: number): Promise<unknown> =>
        runInTransaction(async () => {
          await read(manager);
          if (left === 1) return afterCommit(() => resolve(undefined));
          afterCommit(() => (isAwaited ? step(left - 1) : void step(left - 1)));
        }).catch(reject);
      void step(size);
    });

const deep =
  (options: TransactionOptions): Shape['run'] =>
  (size, manager) => {
    const step = (left: number): Promise<void> =>
      runInTransaction(async () => {
        await read(manager);
        if (left > 1) await step(left - 1);
      }, options);
    return step(size);
  };

const wide =
  (step: (manager: EntityManager, index: number) => Promise<unknown>): Shape['run'] =>
  (size, manager) =>
    runInTransaction(() => Promise.all(Array.from({ length: size }, (_, i) => step(manager, i))));

/** The statement comes last, so that one connection serves every depth. */
const suspending: Shape['run'] = (size, manager) =>
  runInTransaction(
    async () => {
      await Promise.resolve();
      if (size > 1) await suspending(size - 1, manager);
      await read(manager);
    },
    { propagation: 'REQUIRES_NEW' },
  );

const runnerSavepoints: Shape['run'] = async (size, manager) => {
  const runner = manager.connection.createQueryRunner();
  for (let depth = 0; depth < size; depth++) {
    await runner.startTransaction();
    await read(runner.manager);
  }
  for (let depth = 0; depth < size; depth++) await runner.commitTransaction();
  await runner.release();
};

async function onRunner(manager: EntityManager): Promise<void> {
  await runnerSavepoints(1, manager);
}

async function saveAndUndo(manager: EntityManager, id: number): Promise<void> {
  await runInTransaction(async () => {
    await manager.save(Account, emptyAccount(id));
    currentTransaction()!.setRollbackOnly();
  }, NESTED);
}

async function withHooks(manager: EntityManager): Promise<void> {
  currentTransaction()!.beforeCommit(() => read(manager));
  afterCommit(ignore);
}

export const SHAPES: Shape[] = [
  { label: 'transactions chained by `afterCommit`', size: 2000, run: chain(true) },
  { label: 'transactions chained and not awaited', size: 2000, run: chain(false) },
  { label: '`NESTED` calls deep', size: 200, run: deep(NESTED) },
  { label: "runner's savepoints deep", size: 200, run: runnerSavepoints },
  { label: '`REQUIRES_NEW` calls deep', size: 200, run: suspending },
  {
    label: 'joined calls deep, with `units` and `timeoutMs`',
    size: 2000,
    run: deep({ units: ['only'], timeoutMs: 600_000 }),
  },
  {
    label: 'parallel joined calls with `timeoutMs`',
    size: 2000,
    run: wide((manager) => runInTransaction(() => read(manager), { timeoutMs: 600_000 })),
  },
  {
    label: 'parallel `NESTED` calls',
    size: 1000,
    run: wide((manager) => runInTransaction(() => read(manager), NESTED)),
  },
  { label: 'parallel `NESTED` saves that roll back', size: 500, run: wide(saveAndUndo) },
  { label: "parallel runners' savepoints", size: 1000, run: wide(onRunner) },
  { label: 'hooks', size: 2000, run: wide(withHooks) },
];
