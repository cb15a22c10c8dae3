/** In typeorm-transactional all of a transaction goes through one query runner, which code can reach. */
import type { DataSource, EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import { isCalledByApplication } from '../../base/call-site';
import { overrideMethods } from '../../base/override';
import { shared } from '../../base/shared';
import { routeOf, unitOfDataSource } from '../../seam/lookup';
import { begunBy, hearsTransactions } from '../../seam/transaction-events';
import { runInFrame, suspend } from '../../transaction/context';
import type { ManagedTransaction } from '../../transaction/managed-transaction';
import type { Unit } from '../../unit/unit';
import { isLenientAboutConnections, warnOfRunner } from './lenient';

type Method = (...args: unknown[]) => unknown;

const runners = shared(
  'compat runners',
  () => new WeakMap<ManagedTransaction, Map<Unit, QueryRunner>>(),
);
/** Those that `compat` has begun, rather than joined. */
const begun = shared('compat transactions', () => new WeakSet<ManagedTransaction>());

/** For the start of a call's body. Gives the runner of its transaction, if it has one. */
export function enterTransaction(unit: Unit): QueryRunner | undefined {
  const frame = unit.frame();
  if (!frame.level || frame.level.ended) return undefined;
  const { transaction, root } = frame.level;
  const byUnit = runners.get(transaction) ?? new Map<Unit, QueryRunner>();
  if (byUnit.has(unit)) return byUnit.get(unit);

  const runner = runInFrame({ ...frame, level: root }, () => {
    const made = unit.dataSource.createQueryRunner();
    routeOf(made)!.bindToCurrent();
    return made;
  });
  runners.set(transaction, byUnit.set(unit, runner));
  const route = routeOf(runner)!;
  if (frame.isOwner && frame.level === root) {
    begun.add(transaction);
    transaction.allowLateWork();
    begunBy(transaction, runner, route);
  }
  const disown = route.own.adopt(transaction);
  // The call that has begun the transaction ends it.
  const restore = overrideMethods(runner, { release: () => Promise.resolve() });
  const release = (): Promise<void> => {
    disown();
    restore();
    return runner.release();
  };
  // Subscribers need it to the end. Otherwise a hook may need the connection that it has kept.
  if (hearsTransactions(unit.dataSource)) transaction.onEnd(release);
  else transaction.useHooks().addAfter(root, release);
  return runner;
}

export function currentRunner(unit: Unit | undefined): QueryRunner | undefined {
  const level = unit?.frame().level;
  return level && !level.ended ? runners.get(level.transaction)?.get(unit) : undefined;
}

/** Makes the managers that have no runner use that one, as those of custom repositories do. */
export function shareWithManagers(dataSource: DataSource): () => void {
  const share = (manager: EntityManager): EntityManager => {
    if ('get' in (Object.getOwnPropertyDescriptor(manager, 'queryRunner') ?? {})) return manager;
    let own = manager.queryRunner;
    return Object.defineProperty(manager, 'queryRunner', {
      get: () => own ?? currentRunner(unitOfDataSource(dataSource)),
      set: (runner?: QueryRunner) => (own = runner),
      configurable: true,
    });
  };
  share(dataSource.manager);
  const create = dataSource.createEntityManager.bind(dataSource);
  return overrideMethods(dataSource, {
    createEntityManager: (runner?: QueryRunner) => (runner ? create(runner) : share(create())),
  });
}

/** Makes the data source use that runner. Gives a function that undoes this. */
export function shareRunners(unit: Unit): () => void {
  const { dataSource } = unit;
  const query = dataSource.query.bind(dataSource) as Method;
  const createQueryBuilder = dataSource.createQueryBuilder.bind(dataSource) as Method;
  const create = dataSource.createQueryRunner.bind(dataSource);
  const createQueryRunner = (mode?: ReplicationMode): QueryRunner =>
    isLenientAboutConnections(unit) && isCalledByApplication(createQueryRunner)
      ? independent(unit, () => create(mode))
      : create(mode);

  const restoreBuilders = overrideMethods(dataSource, {
    createQueryBuilder: (first?: unknown, alias?: string, runner?: QueryRunner) =>
      alias
        ? createQueryBuilder(first, alias, runner ?? currentRunner(unit))
        : createQueryBuilder(first ?? currentRunner(unit)),
  });
  const restoreManagers = shareWithManagers(dataSource);
  const restoreSeam = overrideMethods(dataSource, {
    createQueryRunner,
    query: (sql: string, values?: unknown, runner?: QueryRunner) =>
      query(sql, values, runner ?? currentRunner(unit)),
  });
  return () => {
    restoreBuilders();
    // A unit that somebody else has closed took the others off along with its own.
    if (unitOfDataSource(dataSource) !== unit) return;
    restoreSeam();
    restoreManagers();
  };
}

/** A runner that stays out of the transactions that `compat` begins, wherever it was made. */
function independent(unit: Unit, create: () => QueryRunner): QueryRunner {
  const frame = unit.frame();
  const isInside = frame.level && !frame.level.ended && begun.has(frame.level.transaction);
  const runner = isInside ? runInFrame(suspend(frame), create) : create();
  let hasWarned = false;
  routeOf(runner)?.avoid((transaction) => {
    if (!begun.has(transaction) || transaction.root.ended) return false;
    if (!hasWarned) warnOfRunner(transaction);
    return (hasWarned = true);
  });
  return runner;
}
