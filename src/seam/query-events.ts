/** The query events that TypeORM's own runners would give to subscribers. */
import type { DataSource, QueryRunner } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import { now } from '../base/timers';
import { driverErrorOf } from '../dialect/error-kind';
import type { Result } from '../dialect/statement';
import type { Unit } from '../unit/unit';

export function hearsQueries({ subscribers }: DataSource): boolean {
  return subscribers.some(
    (subscriber) => 'beforeQuery' in subscriber || 'afterQuery' in subscriber,
  );
}

type Values = readonly unknown[] | undefined;
type Answer = { readonly error: unknown } | { readonly elapsed: number; readonly result: unknown };

export async function withQueryEvents(
  unit: Unit,
  runner: QueryRunner,
  sql: string,
  values: Values,
  send: () => MaybePromise<Result>,
): Promise<Result> {
  await beforeQuery(unit, runner, sql, values);
  const start = now();
  let result: Result;
  try {
    result = await send();
  } catch (error) {
    await afterQuery(unit, runner, sql, values, { error });
    throw error;
  }
  const answer = { elapsed: now() - start, result: result.driverResult ?? result.raw };
  await afterQuery(unit, runner, sql, values, answer);
  return result;
}

export function beforeQuery(
  unit: Unit,
  runner: QueryRunner,
  sql: string,
  values: Values,
): Promise<void> {
  return tell(runner, 'BeforeQuery', sql, shown(unit, values));
}

export function afterQuery(
  unit: Unit,
  runner: QueryRunner,
  sql: string,
  values: Values,
  answer: Answer,
): Promise<void> {
  const rest =
    'error' in answer
      ? [false, undefined, undefined, driverErrorOf(answer.error)]
      : [true, answer.elapsed, answer.result, undefined];
  return tell(runner, 'AfterQuery', sql, shown(unit, values), ...rest);
}

function shown({ dialect: { events } }: Unit, values: Values): Values {
  return events?.values ? events.values(values) : values;
}

function tell({ broadcaster }: QueryRunner, ...event: unknown[]): Promise<void> {
  return (broadcaster.broadcast as (...args: unknown[]) => Promise<void>).apply(broadcaster, event);
}
