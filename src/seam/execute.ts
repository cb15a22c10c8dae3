/** What repositories use to run compiled statements without going through a query builder. */
import type { EntityManager } from 'typeorm';
import type { Result, Statement } from '../dialect/statement';
import { ConfigurationError } from '../base/errors';
import { ensure, type MaybePromise } from '../base/maybe-promise';
import { routeOf, sendThrough, type RoutedRunner } from './query-runner';
import { dataSourceOf, unitOfDataSource } from './seam';
import { hearsQueries } from './transaction-events';
import type { Unit } from '../unit/unit';

export function unitOf(manager: EntityManager): Unit {
  const unit = unitOfDataSource(dataSourceOf(manager));
  if (unit) return unit;
  throw new ConfigurationError(
    `This entity manager belongs to no open unit, so it cannot take part in transactions. ` +
      `List its DataSource under units in the config.`,
  );
}

/**
 * Runs the statement wherever one of `manager` would run, logged and told to subscribers alike.
 * On SQLite it mostly returns, or throws, at once.
 */
export function execute(
  unit: Unit,
  manager: EntityManager,
  statement: Statement,
  values: readonly unknown[],
): MaybePromise<Result> {
  const { queryRunner } = manager;
  if (routeOf(queryRunner)) return sendThrough(queryRunner as RoutedRunner, statement, values);

  const frame = unit.frame();
  const { dataSource } = unit;
  const isReplicaRead =
    unit.replicaPool !== unit.pool &&
    statement.kind === 'read' &&
    dataSource.defaultReplicationModeForReads() === 'slave';
  if (hearsQueries(dataSource)) {
    const runner = dataSource.createQueryRunner(isReplicaRead ? 'slave' : 'master');
    return ensure(
      () => sendThrough(runner as RoutedRunner, statement, values),
      () => void runner.release(),
    );
  }
  if (frame.level) {
    return unit.inTransaction(frame, statement, undefined, (s) => s.execute(statement, values));
  }
  unit.permit(frame, statement);
  const pool = isReplicaRead ? unit.replicaPool : unit.pool;
  return unit.outside(frame, pool, (session) => session.execute(statement, values));
}
