/** How we stop waiting for a database: first ask it to cancel, then drop the connection. */
import { TransactionTimeoutError } from '../base/errors';
import { isThenable, lastly, type MaybePromise } from '../base/maybe-promise';
import { clearInterval, clearTimeout, now, setInterval, setTimeout } from '../base/timers';
import type { Session } from '../dialect/session';
import type { Level } from '../transaction/level';

/** Most statements end sooner than a cancel request could arrive. */
const BEFORE_CANCEL_MS = 25;
const AFTER_CANCEL_MS = 2000;
/** Short, because the caller is due its rejection. */
const AFTER_TIMEOUT_MS = 250;

/** `work` must settle when its session is destroyed. */
export function bounded<T>(session: Session, work: MaybePromise<T>, ms: number): MaybePromise<T> {
  if (!isThenable(work)) return work;
  let timer = setTimeout(() => {
    session.cancel();
    timer = setTimeout(() => session.destroy(), Math.min(ms, AFTER_CANCEL_MS));
  }, ms);
  return lastly(work, () => clearTimeout(timer));
}

/** Clears the way for the rollback of `level`, which may be queued behind a running statement. */
export function interrupting(
  session: Session,
  rollback: Promise<void>,
  isRunning: () => boolean,
  level: Level,
): Promise<void> {
  const isLate = level.endCause instanceof TransactionTimeoutError && !level.parent;
  const giveUpAt = now() + (isLate ? AFTER_TIMEOUT_MS : AFTER_CANCEL_MS);
  // Repeated, because a cancel request that overtakes its statement has no effect.
  const timer = setInterval(() => {
    if (isRunning()) session.cancel();
    if (now() > giveUpAt && (isLate || isRunning())) session.destroy();
  }, BEFORE_CANCEL_MS);
  return lastly(rollback, () => clearInterval(timer));
}
