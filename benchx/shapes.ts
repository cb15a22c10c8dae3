/** Long, deep and wide uses of transactions, for scale.ts. Each step sends one statement. */
import assert from 'node:assert/strict';
import type { EntityManager } from 'typeorm';
import {
  afterCommit,
  CrudRepository,
  currentTransaction,
  runInTransaction,
  type TransactionOptions,
  type Units,
} from 'typeorm-units';
import { Account, emptyAccount } from './bank';

export interface Shape {
  readonly label: string;
  readonly size: number;
  /** The table starts with as many accounts. */
  readonly hasRows?: boolean;
  readonly run: (size: number, manager: EntityManager, units: Units) => Promise<unknown>;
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
const suspending = (size: number, manager: EntityManager): Promise<void> =>
  runInTransaction(
    async () => {
      await Promise.resolve();
      if (size > 1) await suspending(size - 1, manager);
      await read(manager);
    },
    { propagation: 'REQUIRES_NEW' },
  );

const runnerSavepoints = async (size: number, manager: EntityManager): Promise<void> => {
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

class Accounts extends CrudRepository(Account) {}

const changing =
  (load: (accounts: Accounts, size: number) => AsyncIterable<Account>): Shape['run'] =>
  async (size, manager, units) => {
    const change = async (): Promise<void> => {
      for await (const account of load(units.repository(Accounts), size)) account.balance++;
    };
    await runInTransaction(change, { managed: true });
    assert.equal(await manager.countBy(Account, { balance: 1 }), size);
  };

async function* allAtOnce(accounts: Accounts): AsyncIterable<Account> {
  yield* await accounts.findAll();
}

async function* oneByOne(accounts: Accounts, size: number): AsyncIterable<Account> {
  for (let id = 0; id < size; id++) yield await accounts.getById(id);
}

export const SHAPES: Shape[] = [
  {
    label: 'managed entities, loaded at once and changed',
    size: 2000,
    hasRows: true,
    run: changing(allAtOnce),
  },
  {
    label: 'managed entities, each loaded by key and changed',
    size: 2000,
    hasRows: true,
    run: changing(oneByOne),
  },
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
