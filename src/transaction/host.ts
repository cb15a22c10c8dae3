import { messageOf } from '../base/errors';
import type { ManagedTransaction } from './managed-transaction';
import type { TransactionOptions } from './options';
import type { TransactionStrategy } from './strategy';

export const DEFAULT_WAIT_TIMEOUT_MS = 10_000;

/** A set of open units. A transaction has no config until it touches one. */
export interface Host {
  readonly waitTimeoutMs: number;
  readonly onError: ((error: unknown) => unknown) | undefined;
  strategy(choice: TransactionOptions['strategy']): TransactionStrategy;
  /** Whether a new attempt may get past this error. */
  isRetryable(error: unknown): boolean;
  /** Called once the transaction's last hook has run. */
  finished(transaction: ManagedTransaction): void;
}

/** Passes on an error that no caller is waiting for. */
export function report(host: Pick<Host, 'onError'> | undefined, error: unknown): void {
  const onError = host?.onError ?? warn;
  new Promise((resolve) => resolve(onError(error))).catch((failure: unknown) => {
    warn(error);
    warn(failure);
  });
}

function warn(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : messageOf(error));
}
