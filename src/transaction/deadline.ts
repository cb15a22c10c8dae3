import { TransactionTimeoutError } from '../base/errors';
import { clearTimeout, now, setTimeout } from '../base/timers';
import { abort } from './completion';
import type { TransactionLevel } from './context';

/** The `timeoutMs` of one call. When it passes, the level that the call runs in is rolled back. */
export class Deadline {
  /** Set once the time is up. */
  error: TransactionTimeoutError | undefined;
  /** Rejects a caller that owns no level. */
  onExpiry: ((error: unknown) => void) | undefined;
  readonly at: number;
  readonly #timer: NodeJS.Timeout;
  #level: TransactionLevel | undefined;

  constructor(
    private readonly name: string,
    private readonly timeoutMs: number,
  ) {
    this.at = now() + timeoutMs;
    this.#timer = setTimeout(() => this.#expire(), timeoutMs);
  }

  /** Moves on to the level of the next attempt. */
  watch(level: TransactionLevel): void {
    this.#level = level;
    level.transaction.deadlineSet(this);
  }

  check(): void {
    if (now() >= this.at) this.#expire();
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#level?.transaction.deadlineCleared(this);
  }

  #expire(): void {
    this.clear();
    const level = this.#level;
    this.error ??= new TransactionTimeoutError(
      `'${this.name}' took longer than its timeoutMs of ${this.timeoutMs}, so ${level?.label} is ` +
        `rolled back. Do less in the transaction, or raise timeoutMs.`,
    );
    if (level) abort(level, this.error);
    this.onExpiry?.(this.error);
  }
}
