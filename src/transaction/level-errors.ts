import { messageOf, TransactionEndedError, TransactionRolledBackError } from '../base/errors';

/** What has made a level rollback-only, though someone may have caught it. */
export interface Failure {
  readonly error: unknown;
  readonly what: string;
}

interface Ended {
  readonly label: string;
  readonly state: string;
  readonly endCause: unknown;
}

export function endedError(what: string, { label, state, endCause }: Ended): TransactionEndedError {
  const remedy =
    state === 'rolled-back'
      ? `has been rolled back. Its work must not outlive it: await it (Promise.allSettled waits ` +
        `for every branch), or give it a transaction of its own with 'REQUIRES_NEW'.`
      : `has ended. Await the work inside the transaction, move it to afterCommit(), or give it ` +
        `a transaction of its own with @Transactional or runInTransaction().`;
  const apart = `Wrap what has nothing to do with it, such as a timer or a queue's job, in detached().`;
  const cause = endCause === undefined ? undefined : { cause: endCause };
  return new TransactionEndedError(`${what} was refused: ${label} ${remedy} ${apart}`, cause);
}

export function rolledBackError(
  label: string,
  { what, error }: Failure,
): TransactionRolledBackError {
  return new TransactionRolledBackError(
    `The ${label} is rolled back, because ${what}: ${messageOf(error)}. Catching a failure ` +
      `does not undo it. To survive one, run the part that may fail with propagation 'NESTED'.`,
    { cause: error },
  );
}
