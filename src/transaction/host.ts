import type { ErrorSink } from '../base/report';
import type { TransactionOptions } from './options';
import type { TransactionStrategy } from './strategy';

export const DEFAULT_WAIT_TIMEOUT_MS = 10_000;

/** The open units of one config. A transaction has no config until it touches one of them. */
export interface Host extends ErrorSink {
  readonly waitTimeoutMs: number;
  readonly lateWork: 'refuse' | 'run';
  strategy(choice: TransactionOptions['strategy']): TransactionStrategy;
  /** Whether a new attempt may get past this error. */
  isRetryable(error: unknown): boolean;
  /** Called once the transaction's last hook has run. */
  finished(transaction: object): void;
}
