import { keepNames, messageOf, UnitsError } from '../base/errors';

/** Goes to `onError`, never to a caller: a step of `jta` or of recovery has to be repeated. */
export class RecoveryError extends UnitsError {
  readonly code = 'RECOVERY';
}

/** The message of `error`, to be followed by a full stop. */
export function clauseOf(error: unknown): string {
  return messageOf(error).replace(/\.$/, '');
}

keepNames({ RecoveryError });
