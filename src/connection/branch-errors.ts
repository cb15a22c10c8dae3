import {
  messageOf,
  OutcomeUnknownError,
  TransactionRolledBackError,
  TransactionStateError,
} from '../base/errors';
import type { BranchState } from '../transaction/branch';

interface Place {
  /** Names the transaction. */
  readonly label: string;
  readonly unit: string;
}

export function begunByHand({ label, unit }: Place): TransactionStateError {
  return new TransactionStateError(
    `The ${label} cannot use a query runner of unit '${unit}' on which BEGIN was ` +
      `sent by hand. End that transaction first.`,
  );
}

export function endedByStatement({ label, unit }: Place): OutcomeUnknownError {
  return new OutcomeUnknownError(
    `A statement on unit '${unit}' ended ${label} by itself, so what came before it ` +
      `may be stored. Keep statements that commit out of transactions.`,
  );
}

export function silentRollback({ label, unit }: Place): TransactionRolledBackError {
  return new TransactionRolledBackError(
    `Unit '${unit}' rolled back ${label} when asked to commit it: a statement ` +
      `sent on the driver's own connection had failed.`,
  );
}

export function lostAnswer({ label, unit }: Place, cause: unknown): OutcomeUnknownError {
  const what =
    cause instanceof OutcomeUnknownError
      ? `got no firm answer to COMMIT on unit '${unit}': ${cause.message}`
      : `lost the answer to COMMIT on unit '${unit}': ${messageOf(cause)}.`;
  return new OutcomeUnknownError(
    `The ${label} ${what} It may or may not be stored. Read the data back before you repeat the work.`,
    { cause },
  );
}

export function unconfirmed(cause: unknown): OutcomeUnknownError {
  return new OutcomeUnknownError('its synchronous standby has not confirmed what it holds', {
    cause,
  });
}

export function alreadyEnded({ label, unit }: Place, state: BranchState): TransactionStateError {
  return new TransactionStateError(`The branch of ${label} on unit '${unit}' is already ${state}.`);
}
