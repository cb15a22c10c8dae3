/** The transaction events that TypeORM's own runners would give to subscribers. */
import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import { report } from '../base/report';
import type { UnitBranch } from '../connection/branch';
import { runInFrame, type Frame } from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { WriteProgress } from '../transaction/write-progress';
import type { RunnerConnection } from '../unit/runner-connection';
import type { Unit } from '../unit/unit';
import { Announcer } from './announcer';
import { hearsQueries } from './query-events';

const EVENTS = ['Start', 'Commit', 'Rollback'].flatMap((step) => [
  `beforeTransaction${step}`,
  `afterTransaction${step}`,
]);

/** Query subscribers count too, as they hear `BEGIN` and `COMMIT`. */
export function hearsTransactions(dataSource: DataSource): boolean {
  const { subscribers } = dataSource;
  if (subscribers.length === 0) return false;
  return hearsQueries(dataSource) || subscribers.some((one) => EVENTS.some((name) => name in one));
}

/** What the events need of the runner that began a transaction. */
export interface BeginnerRoute {
  readonly unit: Unit;
  reaches(branch: UnitBranch): boolean;
  readonly connection: RunnerConnection;
}

const sharedData = new WeakMap<ManagedTransaction, ObjectLiteral>();
const beginners = new WeakMap<ManagedTransaction, { runner: QueryRunner; route: BeginnerRoute }>();

/** Subscribers know one of TypeORM's own transactions by the runner that began it. */
export function begunBy(
  transaction: ManagedTransaction,
  runner: QueryRunner,
  route: BeginnerRoute,
): void {
  if (route.unit.dataSource.subscribers.length > 0) beginners.set(transaction, { runner, route });
}

/** Subscribers pass notes from one event to the next in `queryRunner.data`. */
export function dataOf(transaction: ManagedTransaction): ObjectLiteral {
  const beginner = beginners.get(transaction);
  if (beginner) return beginner.runner.data;
  if (!sharedData.has(transaction)) sharedData.set(transaction, {});
  return sharedData.get(transaction)!;
}

/**
 * For a savepoint that TypeORM would have made too: one of the runner that began the transaction.
 * Subscribers would take the end of any other for that of a transaction.
 */
export function savepointAnnouncer(
  transaction: ManagedTransaction,
  runner: QueryRunner,
  depth: number,
): Announcer | undefined {
  const beginner = beginners.get(transaction);
  if (beginner?.runner !== runner || !hearsTransactions(beginner.route.unit.dataSource))
    return undefined;
  return new Announcer(beginner.route.unit, (use) => use(runner), depth);
}

/** Tells subscribers of the branch's start now, and of its end when that comes. */
export function announceTransaction(unit: Unit, branch: UnitBranch, frame: Frame): void {
  if (!hearsTransactions(unit.dataSource)) return;
  const { transaction } = branch;
  const { root } = transaction;
  const isolation = transaction.isolation ?? unit.defaultIsolation;
  const announcer = new Announcer(unit, (use) => withRunner(unit, branch, use), 0, isolation);
  const inside = { ...frame, level: root, isOwner: false, write: undefined };

  const write = new WriteProgress();
  const start = async (): Promise<void> => {
    await Promise.resolve(); // Lets `opening` be set before a subscriber's first statement.
    await announcer.before('Start');
    await announcer.after('Start');
  };
  const done = inFlight(
    root,
    () => runInFrame({ ...inside, write }, start),
    () => ({ what: 'a subscriber threw' }),
    () => branch.openingEnded(),
  );
  branch.openingStarted({ write, done });

  // After a timeout or a failed commit this comes late, and the frame refuses what it sends.
  const beforeRollback = (): Promise<void> =>
    runInFrame(inside, () => announcer.before('Rollback', root.endCause)).catch((error: unknown) =>
      report(unit.host, error),
    );
  const hooks = transaction.useHooks();
  hooks.addBeforeCommit(root, () => announcer.before('Commit'));
  hooks.addBeforeRollback(beforeRollback);
  hooks.addAfter(root, (outcome) => {
    const state = branch.state === 'dropped' ? outcome : branch.state;
    if (state === 'committed') return announcer.after('Commit');
    if (state !== 'rolled-back') return announcer.failed(root.endCause);
    return beforeRollback().then(() => announcer.after('Rollback'));
  });
}

async function withRunner(
  { dataSource }: Unit,
  branch: UnitBranch,
  use: (runner: QueryRunner) => Promise<void>,
): Promise<void> {
  const { transaction } = branch;
  const beginner = beginners.get(transaction);
  if (beginner?.route.reaches(branch)) {
    return beginner.route.connection.withoutKeeping(() => use(beginner.runner));
  }
  const runner = dataSource.createQueryRunner();
  runner.data = dataOf(transaction);
  try {
    await use(runner);
  } finally {
    // A subscriber may have put another object in its place.
    sharedData.set(transaction, runner.data);
    await runner.release();
  }
}
