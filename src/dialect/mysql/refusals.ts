import { TransactionStateError } from '../../base/errors';

export function wouldCommit(unit: string): TransactionStateError {
  return new TransactionStateError(
    `A statement on unit '${unit}' was refused: its database commits the open transaction before ` +
      `it changes the schema, truncates or locks a table. Send it outside any transaction. A ` +
      `migration may change the schema, and may lock tables if it sets transaction = false.`,
  );
}

export function endedUnseen(unit: string): TransactionStateError {
  return new TransactionStateError(
    `The database of unit '${unit}' has ended the transaction, in a stream that was closed early ` +
      `or in a statement on the driver's own connection`,
  );
}
