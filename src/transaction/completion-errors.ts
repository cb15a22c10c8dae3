import {
  messageOf,
  OutcomeUnknownError,
  PartialCommitError,
  TransactionStateError,
  WaitTimeoutError,
} from '../base/errors';
import { quoted } from '../base/suggest';
import type { Level } from './level';

export function stillInFlight(level: Level): WaitTimeoutError {
  return new WaitTimeoutError(
    `The ${level.label} is rolled back: work that it started was still running ` +
      `${level.transaction.waitTimeoutMs} ms after its body returned. Await every statement, save ` +
      `and call, read every stream to its end, and end every query runner's transaction.`,
  );
}

export function leftOpen(root: Level): TransactionStateError {
  return new TransactionStateError(
    `The strategy of ${root.label} returned without committing every branch.`,
  );
}

export function unknownOutcome(root: Level, units: string[], cause: unknown): OutcomeUnknownError {
  if (cause instanceof OutcomeUnknownError) return cause;
  const why = messageOf(cause ?? 'a statement in it, such as a schema change, committed by itself');
  return new OutcomeUnknownError(
    `The ${root.label} may have committed on ${quoted(units)}: ${why}. ` +
      `Read the data back before you repeat the work.`,
    { cause },
  );
}

export function partialCommit(
  root: Level,
  units: Pick<PartialCommitError, 'committed' | 'rolledBack' | 'unknown'>,
  cause: unknown,
): PartialCommitError {
  const { committed, rolledBack, unknown } = units;
  const fates = [`committed on ${quoted(committed)}`];
  if (rolledBack.length > 0) fates.push(`was rolled back on ${quoted(rolledBack)}`);
  if (unknown.length > 0) fates.push(`may or may not have committed on ${quoted(unknown)}`);
  return new PartialCommitError(
    `The ${root.label} ${fates.join(' and ')}: ${messageOf(cause)}. Repair the data that now ` +
      `disagrees. Strategy 'jta' commits in all units or in none.`,
    units,
    { cause },
  );
}
