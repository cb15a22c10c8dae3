import { lockWaitTimedOut } from '../error-kind';
import { isLockTimeout } from './errors';

const UNITS: Record<string, number> = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

/** Takes no snapshot, as a `SELECT` would, which must not come before a `LOCK TABLE`. */
export const SHOW_LOCK_TIMEOUT = 'SHOW lock_timeout';

/** Reads the answer to `SHOW_LOCK_TIMEOUT`. 0 stands for no limit. */
export function toMilliseconds(shown: string): number {
  return parseInt(shown) * (UNITS[shown.replace(/^\d+/, '')] ?? 1);
}

/** Our limit on one transaction's waits for locks. A shorter one of the application's stays. */
export class LockBound {
  /** Whether the transaction has this limit or a shorter one. A savepoint's rollback may undo it. */
  isInForce = false;

  constructor(readonly ms: number) {}

  /** What puts it in force on a connection whose `lock_timeout` is `currentMs`. */
  steps(currentMs: number): string[] {
    this.isInForce = true;
    return currentMs === 0 || currentMs > this.ms ? [`SET LOCAL lock_timeout = ${this.ms}`] : [];
  }

  /** Our error, if this limit is what ended a statement after `elapsedMs`. */
  explain(unit: string, cause: Error, elapsedMs: number): Error | undefined {
    if (!isLockTimeout(cause) || elapsedMs < this.ms) return undefined;
    return lockWaitTimedOut(unit, this.ms, cause);
  }
}
