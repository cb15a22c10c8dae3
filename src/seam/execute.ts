/** Sends a statement for a query runner, or for a manager without making one. */
import { QueryFailedError, type EntityManager } from 'typeorm';
import { andThen, ensure, inTurn, type MaybePromise } from '../base/maybe-promise';
import { nextTurn } from '../base/timers';
import { shownValues, type Result, type Statement } from '../dialect/statement';
import { runInFrame } from '../transaction/context';
import { inFlight } from '../transaction/join';
import { keptReadOnly } from '../unit/read-only';
import type { Unit } from '../unit/unit';
import { sendAlone } from './lone-query';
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
  if (!frame.level && (statement.control || statement.changesSession)) {
    // A runner sees to what the statement leaves on its connection.
    return sendAlone(unit, async (runner) =>
      sendThrough(runner as RoutedRunner, statement, values),
    );
  }
  // A user's SELECT may call a function that writes, so it goes where `query()` would send it.
  const isReplicaRead = statement.isFixed && statement.kind === 'read' && unit.readsFromReplicas;
  if (hearsQueries(dataSource) || unit.commitBefore(frame)) {
    const runner = dataSource.createQueryRunner(isReplicaRead ? 'slave' : 'master');
    return ensure(
      () => sendThrough(runner as RoutedRunner, statement, values),
      () => void runner.release(),
    );
  }
  const send = keptReadOnly(unit, frame, statement, (session) =>
    session.execute(statement, values),
  );
  if (frame.level) return unit.inTransaction(frame, statement, undefined, send);
  unit.permit(frame, statement);
  const shared = unit.sessionForDirtyRead(statement);
  if (shared) return send(shared);
  const pool = isReplicaRead ? unit.replicaPool : unit.pool;
  return unit.outside(frame, pool, unit.withSettings(statement, send));
}

/** Runs a write in the current transaction once for each of the values, in one round trip if it can. */
export function executeEach(
  unit: Unit,
  statement: Statement,
  each: readonly (readonly unknown[])[],
): MaybePromise<Result[]> {
  const { dataSource } = unit;
  const oneByOne = (
    send: (values: readonly unknown[]) => MaybePromise<Result>,
  ): MaybePromise<Result[]> => {
    const results: Result[] = [];
    const sent = inTurn(each, (values) => andThen(send(values), (one) => void results.push(one)));
    return andThen(sent, () => results);
  };
  if (hearsQueries(dataSource))
    return oneByOne((values) => execute(unit, dataSource.manager, statement, values));
  return unit.inTransaction(
    unit.frame(),
    statement,
    undefined,
    (session) =>
      session.executeEach?.(statement, each) ??
      oneByOne((values) => session.execute(statement, values)),
  );
}

export function sendThrough(
  runner: RoutedRunner,
  statement: Statement,
  values: readonly unknown[] | undefined,
): MaybePromise<Result> {
  const route = runner[ROUTE];
  const { unit } = route;
  const frame = route.frame();
  const action = keptReadOnly(unit, frame, statement, (session) =>
    session.execute(statement, values, runner),
  );
  const send = (): MaybePromise<Result> => {
    const shared = !frame.level && !route.isReleased && unit.sessionForDirtyRead(statement);
    if (!shared) return route.run(statement, action);
    unit.permit(frame, statement);
    return action(shared);
  };
  if (!hearsQueries(unit.dataSource)) return send();
  const observed = async (): Promise<Result> => {
    await route.announceStart();
    return withQueryEvents(unit, runner, statement.sql, shownValues(statement, values), send);
  };
  if (!frame.level) return observed();
  // The runner may leave its transaction while a subscriber holds the statement up.
  return inFlight(
    frame.level.effective,
    () => runInFrame(frame, observed),
    () => ({ what: 'one of its statements failed', unit: unit.name }),
  );
}

/**
 * Runs `step`, and gives a promise. SQLite fails so deep in our own calls that the stack would not
 * reach the caller. A turn later the caller is awaiting the promise, and V8 can see it there.
 */
export function toCaller<T>(step: () => MaybePromise<T>): Promise<T> {
  try {
    return Promise.resolve(step());
  } catch (error) {
    if (!(error instanceof QueryFailedError)) return Promise.reject(error);
    return nextTurn().then(() => {
      Error.captureStackTrace(error);
      throw error;
    });
  }
}
