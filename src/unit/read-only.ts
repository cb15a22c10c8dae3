/** Keeps a read-only call from writing where it has no read-only transaction of its own. */
import { TransactionStateError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-promise';
import type { Resource } from '../connection/resource';
import { isReadOnlyRefusal } from '../dialect/error-kind';
import type { Session } from '../dialect/session';
import type { Statement } from '../dialect/statement';
import type { Frame } from '../transaction/context';

export function wroteInReadOnly(call: string, unit: string, options?: ErrorOptions): Error {
  return new TransactionStateError(
    `'${call}' is read-only, but tried to write to unit '${unit}', or sent SQL that may. ` +
      `Set readOnly: false on it, or move the write.`,
    options,
  );
}

/** Gives `action`, which sends `statement`, with the database on the watch for a write if it can. */
export function keptReadOnly<T, Rest extends unknown[]>(
  { name, dialect }: Resource,
  { readOnlyCall }: Frame,
  statement: Statement,
  action: (session: Session, ...rest: Rest) => MaybePromise<T>,
): typeof action {
  if (readOnlyCall === undefined || !dialect.sendReadOnly) return action;
  return (session, ...rest) =>
    attempt(
      () => dialect.sendReadOnly!(session, statement, () => action(session, ...rest)),
      (result) => result,
      (cause) => {
        throw isReadOnlyRefusal(cause) ? wroteInReadOnly(readOnlyCall, name, { cause }) : cause;
      },
    );
}
