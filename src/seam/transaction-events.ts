/** The events that TypeORM's own query runners would give to subscribers and listeners. */
import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster';
import type { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import type { Result } from '../dialect/statement';
import { runInFrame, type Frame } from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { ignore, type MaybePromise } from '../base/maybe-promise';
import type { UnitBranch } from '../connection/branch';
import type { Route } from './route';

type TransactionEvent = `${'Before' | 'After'}Transaction${'Start' | 'Commit' | 'Rollback'}`;

export function hearsQueries({ subscribers }: DataSource): boolean {
  return subscribers.some(
    (subscriber) => 'beforeQuery' in subscriber || 'afterQuery' in subscriber,
  );
}

export function hearsTransactions({ subscribers }: DataSource): boolean {
  return subscribers.some((subscriber) =>
    ['Start', 'Commit', 'Rollback'].some(
      (step) => `beforeTransaction${step}` in subscriber || `afterTransaction${step}` in subscriber,
    ),
  );
}

export async function withQueryEvents(
  { broadcaster }: QueryRunner,
  sql: string,
  values: unknown[] | undefined,
  send: () => MaybePromise<Result>,
): Promise<Result> {
  const tell = broadcaster.broadcast.bind(broadcaster) as (...args: unknown[]) => Promise<void>;
  await tell('BeforeQuery', sql, values);
  const start = performance.now();
  let result: Result;
  try {
    result = await send();
  } catch (error) {
    const cause = (error as { driverError?: unknown }).driverError ?? error;
    await tell('AfterQuery', sql, values, false, undefined, undefined, cause);
    throw error;
  }
  const elapsed = performance.now() - start;
  await tell(
    'AfterQuery',
    sql,
    values,
    true,
    elapsed,
    result.driverResult ?? result.raw,
    undefined,
  );
  return result;
}

const sharedData = new WeakMap<ManagedTransaction, ObjectLiteral>();
const beginners = new WeakMap<ManagedTransaction, { runner: QueryRunner; route: Route }>();

/** Subscribers know one of TypeORM's own transactions by the runner that began it. */
export function begunBy(transaction: ManagedTransaction, runner: QueryRunner, route: Route): void {
  if (route.unit.dataSource.subscribers.length > 0) beginners.set(transaction, { runner, route });
}

/** Subscribers pass notes from one event to the next in `queryRunner.data`. */
export function dataOf(transaction: ManagedTransaction): ObjectLiteral {
  const beginner = beginners.get(transaction);
  if (beginner) return beginner.runner.data;
  if (!sharedData.has(transaction)) sharedData.set(transaction, {});
  return sharedData.get(transaction)!;
}

/** Tells subscribers of the branch's start now, and of its end when that comes. */
export function announceTransaction(branch: UnitBranch, frame: Frame): void {
  const { transaction, owner } = branch;
  if (!hearsTransactions(owner.dataSource)) return;
  const tell = async (...events: TransactionEvent[]): Promise<void> => {
    const broadcast = async ({ broadcaster }: QueryRunner): Promise<void> => {
      for (const event of events) await broadcaster.broadcast(event);
    };
    const beginner = beginners.get(transaction);
    if (beginner?.route.reaches(branch))
      return beginner.route.lend(() => broadcast(beginner.runner));
    const runner = owner.dataSource.createQueryRunner();
    runner.data = dataOf(transaction);
    try {
      await broadcast(runner);
    } finally {
      await runner.release();
    }
  };

  const { root } = transaction;
  const write = { changes: 0 };
  const inside = { ...frame, level: root, isOwner: false, writes: [write] };
  const start = async (): Promise<void> => {
    await Promise.resolve(); // Lets `opening` be set before a subscriber's first statement.
    await tell('BeforeTransactionStart', 'AfterTransactionStart');
    branch.opening = undefined;
  };
  const done = inFlight(
    root,
    () => runInFrame(inside, start),
    () => 'a subscriber threw',
  );
  branch.opening = { write, done };

  const hooks = transaction.useHooks();
  hooks.addBeforeCommit(root, () => tell('BeforeTransactionCommit'));
  hooks.addAfter(root, (outcome) => {
    const state = branch.state === 'dropped' ? outcome : branch.state;
    if (state === 'committed') return tell('AfterTransactionCommit');
    return state === 'rolled-back' && tell('BeforeTransactionRollback', 'AfterTransactionRollback');
  });
}

/** Makes a commit wait for a query builder's write while its listeners are at work. */
export class TrackingBroadcaster extends Broadcaster {
  constructor(
    runner: QueryRunner,
    readonly route: Route,
  ) {
    super(runner);
  }
}

type Broadcast = (this: TrackingBroadcaster, result: BroadcasterResult, ...rest: unknown[]) => void;

for (const step of ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover']) {
  for (const method of [`broadcastBefore${step}Event`, `broadcastAfter${step}Event`]) {
    const original = (Broadcaster.prototype as unknown as Record<string, Broadcast>)[method]!;
    const value: Broadcast = function (result, ...rest) {
      const known = result.promises.length;
      original.call(this, result, ...rest);
      const { level, writes } = this.route.frame();
      // A manager's write is in flight as a whole already.
      if (!level || level.ended || writes.length > 0) return;
      this.route.expectIn(level.heir);
      const isAfter = method.includes('After');
      const listeners = (): Promise<unknown> => Promise.all(result.promises.slice(known));
      const blame = (): string | undefined =>
        isAfter || level.bodyReturned ? 'a listener of one of its writes threw' : undefined;
      inFlight(level.heir, listeners, blame).catch(ignore);
    };
    Object.defineProperty(TrackingBroadcaster.prototype, method, { value });
  }
}
