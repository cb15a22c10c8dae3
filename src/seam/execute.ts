/** Sends a statement for a query runner, or for a manager without making one. */
import type { EntityManager } from 'typeorm';
import { ensure, type MaybePromise } from '../base/maybe-promise';
import type { Result, Statement } from '../dialect/statement';
import { runInFrame } from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { Unit } from '../unit/unit';
import { ROUTE, routeOf, type RoutedRunner } from './lookup';
import { hearsQueries, withQueryEvents } from './query-events';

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
  const isReplicaRead = statement.kind === 'read' && unit.readsFromReplicas;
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

export function sendThrough(
  runner: RoutedRunner,
  statement: Statement,
  values: readonly unknown[] | undefined,
): MaybePromise<Result> {
  const route = runner[ROUTE];
  const send = (): MaybePromise<Result> =>
    route.run(statement, (session) => session.execute(statement, values, runner));
  if (!hearsQueries(route.unit.dataSource)) return send();
  const observed = (): Promise<Result> =>
    withQueryEvents(runner, statement.sql, values as unknown[], send);
  const frame = route.frame();
  if (!frame.level) return observed();
  // The runner may leave its transaction while a subscriber holds the statement up.
  return inFlight(
    frame.level.effective,
    () => runInFrame(frame, observed),
    () => 'one of its statements failed',
  );
}
