import type { QueryRunner } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import type { Unit } from '../unit/unit';
import { routeOf } from './lookup';

/**
 * Sends SQL that came with no query runner and in no transaction. Its connection goes back to the
 * pool at once, so after a `BEGIN` the statements that were meant to follow would each commit.
 */
export async function sendAlone<T>(
  unit: Unit,
  send: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const runner = unit.dataSource.createQueryRunner();
  try {
    const result = await send(runner);
    if (!routeOf(runner)?.connection.isInRawTransaction) return result;
    throw new TransactionStateError(
      `SQL sent to unit '${unit.name}' without a query runner left a transaction open, which is ` +
        `rolled back: no later statement would be in it. Use runInTransaction() or a query runner.`,
    );
  } finally {
    routeOf(runner)?.connection.leaveStateToPool();
    await runner.release();
  }
}
