import { keepNames, UnitsError } from '../base/errors';

/** Goes to `onError`, never to a caller: a step of `jta` or of recovery has to be repeated. */
export class RecoveryError extends UnitsError {
  readonly code = 'RECOVERY';
}

keepNames({ RecoveryError });
