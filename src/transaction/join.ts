/** Runs work that takes part in a level which another call will end. */
import { throwToCaller, TransactionStateError } from '../base/errors';
import { ignore, isThenable } from '../base/maybe-promise';
import { commitsDespite, frameFor, runBody, type Call } from './call';
import type { Frame, TransactionLevel } from './context';
import type { ManagedTransaction } from './managed-transaction';
import { satisfies, type CallOptions } from './options';
import { withDeadline } from './own';

export function runJoined(call: Call, caller: Frame, level: TransactionLevel): unknown {
  const joined = { hasReturned: false };
  const frame = frameFor(call, caller, level, false, joined);
  const body = (): unknown =>
    withDeadline(call, (deadline) => {
      if (!deadline) return runBody(call, frame);
      deadline.watch(level);
      const result = runBody(call, frame);
      const inTime = (value: unknown): unknown => {
        deadline.check();
        return deadline.error ? throwToCaller(deadline.error) : value;
      };
      if (!isThenable(result)) return inTime(result);
      return new Promise((resolve, reject) => {
        deadline.onExpiry = resolve;
        result.then(resolve, reject);
      }).then(inTime);
    });
  return inFlight(
    level,
    body,
    (error) =>
      commitsDespite(call, error)
        ? undefined
        : { what: `'${call.options.name}', which joined it, threw` },
    () => (joined.hasReturned = true),
  );
}

/** The arguments of `Level.failed`. */
export interface Blame {
  readonly what: string;
  readonly unit?: string | undefined;
}

/**
 * Makes `level`'s commit wait for `work`. If it fails, `blame` says why the level is now
 * rollback-only, or gives `undefined` when it is not.
 */
export function inFlight<T>(
  level: TransactionLevel,
  work: () => T,
  blame: (error: unknown) => Blame | undefined,
  onEnd?: () => void,
): T {
  const leave = (): void => {
    onEnd?.();
    level.workEnded();
  };
  const failed = (error: unknown): boolean => {
    const blamed = blame(error);
    if (blamed) level.failed(blamed.what, error, blamed.unit);
    leave();
    return blamed !== undefined;
  };
  level.workStarted();
  let result: T;
  try {
    result = work();
  } catch (error) {
    failed(error);
    throw error;
  }
  if (!isThenable(result)) {
    leave();
    return result;
  }
  const tracked: Promise<unknown> = Promise.resolve(result).then(
    (value) => {
      leave();
      return value;
    },
    (error: unknown) => {
      // The owner's caller learns of it, so it need not crash the process if nobody awaits this.
      if (failed(error)) tracked.catch(ignore);
      throw error;
    },
  );
  return tracked as T;
}

/** Refuses a call that asks for more than the transaction gives. */
export function admit(
  { name, isolation, strategy }: CallOptions,
  joined: ManagedTransaction,
): void {
  const { branches, hosts } = joined;
  const refuse = (wanted: string, actual: string): never => {
    throw new TransactionStateError(
      `'${name}' needs ${wanted}, but ${joined.root.label}, which it would join, ${actual}. ` +
        `Ask for the same where that transaction begins, or use propagation 'REQUIRES_NEW'.`,
    );
  };

  if (isolation) {
    const levels = branches.length > 0 ? branches.map((b) => b.isolation) : [joined.isolation];
    const weaker = levels.find((level) => level && !satisfies(level, isolation));
    if (weaker) refuse(`isolation ${isolation}`, `runs at ${weaker}`);
  }
  if (strategy && strategy !== joined.strategy) {
    const [host] = hosts;
    const isSame = host && host.strategy(strategy) === host.strategy(joined.strategy);
    const isSettled = joined.strategy !== undefined || branches.length > 0;
    if (isSettled && !isSame) refuse('its own strategy', 'has another');
    joined.strategy = strategy;
  }
  // Whatever enlists from here on has to keep the promise made to this call.
  if (isolation) joined.raiseIsolation(isolation);
}
