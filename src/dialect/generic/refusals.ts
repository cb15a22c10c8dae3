import {
  ConfigurationError,
  messageOf,
  OutcomeUnknownError,
  TransactionStateError,
  WaitTimeoutError,
} from '../../base/errors';

export function unsupported(unit: string, what: string, remedy: string): ConfigurationError {
  return new ConfigurationError(`Unit '${unit}' does not support ${what}. ${remedy}`);
}

export function sentByHand(unit: string): TransactionStateError {
  return new TransactionStateError(
    `Unit '${unit}' cannot follow a transaction or a savepoint that SQL begins or ends, so the ` +
      `statement was refused. Use runInTransaction() or a query runner's startTransaction().`,
  );
}

export function mightCommit(unit: string): TransactionStateError {
  return new TransactionStateError(
    `In a transaction, unit '${unit}' takes only single statements that read or change rows, since ` +
      `anything else might commit. Send this one outside any transaction. For migrations, set ` +
      `migrationsTransactionMode to 'none'.`,
  );
}

export function inDoubt(unit: string, cause: unknown): TransactionStateError {
  return new TransactionStateError(
    `Unit '${unit}' sends nothing more in this transaction, which its database may have rolled ` +
      `back after: ${messageOf(cause)}`,
    { cause },
  );
}

export function givenUp(unit: string, isInTransaction: boolean): Error {
  const what = `Unit '${unit}' stopped waiting for a statement, which it cannot cancel`;
  const advice = 'It may be waiting for a lock. If it is only slow, raise waitTimeoutMs.';
  return isInTransaction
    ? new WaitTimeoutError(`${what}. ${advice}`)
    : new OutcomeUnknownError(`${what} and which may yet be stored. ${advice}`);
}

export function notSaved(unit: string, cause: unknown): OutcomeUnknownError {
  return new OutcomeUnknownError(
    `Unit '${unit}' has the change in memory, but autoSave failed: ${messageOf(cause)}. The next ` +
      `save that succeeds will store it.`,
    { cause },
  );
}
