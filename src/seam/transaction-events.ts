/** The transaction events that TypeORM's own runners would give to subscribers. */
import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import type { UnitBranch } from '../connection/branch';
import { runInFrame, type Frame } from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { WriteProgress } from '../transaction/write-progress';
import type { RunnerConnection } from '../unit/runner-connection';
import type { Unit } from '../unit/unit';

type TransactionEvent = `${'Before' | 'After'}Transaction${'Start' | 'Commit' | 'Rollback'}`;

export function hearsTransactions({ subscribers }: DataSource): boolean {
  return subscribers.some((subscriber) =>
    ['Start', 'Commit', 'Rollback'].some(
      (step) => `beforeTransaction${step}` in subscriber || `afterTransaction${step}` in subscriber,
    ),
  );
}

/** What the events need of the runner that began a transaction. */
interface BeginnerRoute {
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

/** Tells subscribers of the branch's start now, and of its end when that comes. */
export function announceTransaction(
  dataSource: DataSource,
  branch: UnitBranch,
  frame: Frame,
): void {
  const { transaction } = branch;
  if (!hearsTransactions(dataSource)) return;
  const tell = async (...events: TransactionEvent[]): Promise<void> => {
    const broadcast = async ({ broadcaster }: QueryRunner): Promise<void> => {
      for (const event of events) await broadcaster.broadcast(event);
    };
    const beginner = beginners.get(transaction);
    if (beginner?.route.reaches(branch))
      return beginner.route.connection.withoutKeeping(() => broadcast(beginner.runner));
    const runner = dataSource.createQueryRunner();
    runner.data = dataOf(transaction);
    try {
      await broadcast(runner);
    } finally {
      await runner.release();
    }
  };

  const { root } = transaction;
  const write = new WriteProgress();
  const inside = { ...frame, level: root, isOwner: false, write };
  const start = async (): Promise<void> => {
    await Promise.resolve(); // Lets `opening` be set before a subscriber's first statement.
    await tell('BeforeTransactionStart', 'AfterTransactionStart');
    branch.openingEnded();
  };
  const done = inFlight(
    root,
    () => runInFrame(inside, start),
    () => 'a subscriber threw',
  );
  branch.openingStarted({ write, done });

  const hooks = transaction.useHooks();
  hooks.addBeforeCommit(root, () => tell('BeforeTransactionCommit'));
  hooks.addAfter(root, (outcome) => {
    const state = branch.state === 'dropped' ? outcome : branch.state;
    if (state === 'committed') return tell('AfterTransactionCommit');
    return state === 'rolled-back' && tell('BeforeTransactionRollback', 'AfterTransactionRollback');
  });
}
