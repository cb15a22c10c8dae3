import type { QueryRunner } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { databaseOf } from '../dialect/databases';
import type { Route } from './route';

/** Why the schema must not be changed in the transaction that the runner is in, if it is in one. */
export async function migrationRefusal(
  route: Route,
  runner: QueryRunner,
): Promise<Error | undefined> {
  const { unit } = route;
  const { level } = route.frame();
  const why =
    level && (await databaseOf(unit.dataSource.options).maintenance.whyNotInTransaction?.(runner));
  if (!why) return undefined;
  return new TransactionStateError(
    `Unit '${unit.name}' cannot migrate inside ${level.label}: ${why}. Run migrations outside any ` +
      `transaction, or wrap the call in detached().`,
  );
}
