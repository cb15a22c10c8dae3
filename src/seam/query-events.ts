/** The query events that TypeORM's own runners would give to subscribers. */
import type { DataSource, QueryRunner } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import { now } from '../base/timers';
import type { Result } from '../dialect/statement';

export function hearsQueries({ subscribers }: DataSource): boolean {
  return subscribers.some(
    (subscriber) => 'beforeQuery' in subscriber || 'afterQuery' in subscriber,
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
  const start = now();
  let result: Result;
  try {
    result = await send();
  } catch (error) {
    const cause = (error as { driverError?: unknown }).driverError ?? error;
    await tell('AfterQuery', sql, values, false, undefined, undefined, cause);
    throw error;
  }
  const elapsed = now() - start;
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
