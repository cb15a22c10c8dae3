/** Runs the call that opens a transaction or a savepoint, and therefore ends it. */
import { causeChain, throwToCaller } from '../base/errors';
import { andThen, ensure, isThenable, toPromise, type MaybePromise } from '../base/maybe-promise';
import { report } from '../base/report';
import { clearTimeout, jittered, setTimeout } from '../base/timers';
import { commitsDespite, frameFor, runBody, type Call } from './call';
import { commit, rollbackAndThrow } from './completion';
import { suspend, type Frame, type TransactionLevel } from './context';
import { Deadline } from './deadline';
import { ManagedTransaction } from './managed-transaction';
import type { RetryOptions } from './options';
import { startTrace, type Trace } from './trace';
import { warnIfObservable } from './warnings';

/** A recursion that never awaits goes on with an empty stack after this many savepoints. */
const SAVEPOINTS_PER_STACK = 100;

/** `prepare` sees the transaction before the body does. */
export function runInNewTransaction(
  call: Call,
  caller: Frame,
  prepare?: (root: TransactionLevel) => void,
): unknown {
  const from = suspend(caller);
  const run = (trace?: Trace): unknown =>
    withDeadline(call, (deadline) => {
      const begin = (): ManagedTransaction => {
        const transaction = new ManagedTransaction(call.options, from.suspended);
        trace?.attempt(transaction);
        return transaction;
      };
      const first = begin();
      prepare?.(first.root);
      const result = runOwned(call, from, first.root, deadline);
      const { retry } = call.options;
      if (!retry || !isThenable(result)) return result;
      return retrying(retry, deadline, first, result, () => {
        const next = begin();
        return [next, toPromise(() => runOwned(call, from, next.root, deadline))];
      });
    });
  const trace = startTrace(call.options.name);
  return trace ? trace.around(() => run(trace)) : run();
}

export function runInSavepoint(call: Call, caller: Frame, parent: TransactionLevel): unknown {
  const needsStack = call.isAsync && (parent.depth + 1) % SAVEPOINTS_PER_STACK === 0;
  const own = needsStack ? { ...call, body: () => Promise.resolve().then(call.body) } : call;
  return withDeadline(call, (deadline) =>
    runOwned(own, caller, parent.transaction.nest(parent, call.options.name), deadline),
  );
}

export function withDeadline({ options }: Call, run: (deadline?: Deadline) => unknown): unknown {
  if (options.timeoutMs === undefined) return run();
  const deadline = new Deadline(options.name, options.timeoutMs);
  return ensure(
    () => run(deadline),
    () => deadline.clear(),
  );
}

function runOwned(
  call: Call,
  from: Frame,
  level: TransactionLevel,
  deadline: Deadline | undefined,
): unknown {
  const frame = frameFor(call, from, level, true);
  const failed = (error: unknown): MaybePromise<never> =>
    commitsDespite(call, error) && level.state === 'active'
      ? andThen(commit(level, frame), () => {
          throw error;
        })
      : rollbackAndThrow(level, error);

  deadline?.watch(level);
  let result: unknown;
  try {
    result = runBody(call, frame);
  } catch (error) {
    endUnawaited(level, failed(error), error);
    throw error;
  }
  if (!isThenable(result)) {
    endUnawaited(level, commit(level, frame));
    return result;
  }
  return level.unlessAborted(result as Promise<unknown>).then((value) => {
    warnIfObservable(value, call.options.name);
    const committed = commit(level, frame);
    return committed ? committed.then(() => value) : value;
  }, failed);
}

/** A synchronous method has returned, so what its transaction has yet to do has no caller. */
function endUnawaited(level: TransactionLevel, ending: MaybePromise<void>, told?: unknown): void {
  ending?.catch((error: unknown) => {
    if (error !== told) report(level.transaction.hosts[0], error);
  });
}

async function retrying(
  { attempts, delayMs = 10, maxDelayMs = 1000 }: RetryOptions,
  deadline: Deadline | undefined,
  transaction: ManagedTransaction,
  result: PromiseLike<unknown>,
  again: () => [ManagedTransaction, Promise<unknown>],
): Promise<unknown> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await result;
    } catch (error) {
      if (attempt >= attempts || !mayRetry(transaction, error)) throw error;
    }
    await pause(jittered(Math.min(maxDelayMs, delayMs * 2 ** Math.min(attempt - 1, 30))), deadline);
    [transaction, result] = again();
  }
}

/** The body may have wrapped or replaced the database's error, so the first failure counts as well. */
function mayRetry({ outcome, hosts: [host], root }: ManagedTransaction, error: unknown): boolean {
  const suspects = [...causeChain(error), ...causeChain(root.failure?.error)];
  // An inner transaction that may have committed must not be run again either.
  const mayBeStored = suspects.some((suspect) => {
    const { code } = suspect as { code?: unknown };
    return code === 'OUTCOME_UNKNOWN' || code === 'PARTIAL_COMMIT';
  });
  if (outcome !== 'rolled-back' || mayBeStored) return false;
  return suspects.some((suspect) => host?.isRetryable(suspect));
}

function pause(ms: number, deadline: Deadline | undefined): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    if (deadline?.error) throw deadline.error;
    const timer = setTimeout(resolve, ms);
    if (!deadline) return;
    deadline.onExpiry = (error) => {
      clearTimeout(timer);
      reject(error);
    };
  }).catch(throwToCaller);
}
