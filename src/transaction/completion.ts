/** How a transaction or a savepoint ends, from the return of its body to its last hook. */
import type { BranchState, EnlistedBranch } from './branch';
import { leftOpen, partialCommit, stillInFlight, unknownOutcome } from './completion-errors';
import { NO_FRAME, runInFrame, type Frame } from './context';
import { throwToCaller, TransactionStateError } from '../base/errors';
import { report } from './host';
import type { Level } from './level';
import type { ManagedTransaction } from './managed-transaction';
import { andThen, attempt, ignore, isThenable, toPromise } from '../base/maybe-promise';
import type { MaybePromise } from '../base/maybe-promise';
import type { Outcome } from './transaction';
import { nextTurn, settlesWithin } from '../base/timers';

/** Succeeds only if the level committed, or its owner asked for the rollback. */
export function commit(level: Level, frame: Frame): MaybePromise<void> {
  level.bodyReturned = true;
  const mustWait =
    level.inFlight > 0 ||
    level.openRunners > 0 ||
    (!level.parent && level.transaction.hooks?.hasBeforeCommit);
  return mustWait ? commitWhenQuiet(level, frame) : commitNow(level);
}

/** Waits for work in flight and runs the `beforeCommit` hooks, which may start more. */
async function commitWhenQuiet(level: Level, frame: Frame): Promise<void> {
  const { transaction } = level;
  let giveUpAt = performance.now() + transaction.waitTimeoutMs;
  let mayGoOn = level.openRunners > 0;
  try {
    while (!level.ended && !level.doom && !level.rollbackOnly) {
      if (level.inFlight > 0) {
        const woken = new Promise<void>((resolve) => (level.wake = resolve));
        const left = giveUpAt - performance.now();
        if (left <= 0 || !(await settlesWithin(woken, left))) throw stillInFlight(level);
        mayGoOn = true;
      } else if (mayGoOn) {
        // Whatever awaited the last statement gets a turn to send its next.
        const before = level.activity;
        await nextTurn();
        mayGoOn = level.activity !== before;
        if (mayGoOn && performance.now() > giveUpAt) throw stillInFlight(level);
      } else {
        const hook = level.parent ? undefined : transaction.hooks?.takeBeforeCommit();
        if (!hook) break;
        const inside = { ...frame, isOwner: false };
        await unlessAborted(
          level,
          runInFrame(inside, () => toPromise(hook)),
        );
        giveUpAt = performance.now() + transaction.waitTimeoutMs;
        mayGoOn = level.openRunners > 0;
      }
    }
  } catch (error) {
    return rollbackAndThrow(level, error);
  }
  // No await may come between the last look at `inFlight` and this.
  return commitNow(level);
}

function commitNow(level: Level): MaybePromise<void> {
  level.transaction.checkDeadlines();
  if (level.state === 'rolled-back') return throwAbort(level);
  if (level.ended) return rollbackAndThrow(level, level.endedError(`The end of '${level.name}'`));
  if (level.rollbackOnly) return rollback(level, undefined);
  if (level.doom) return rollbackAndThrow(level, level.doomedError(level.doom));
  return level.parent ? releaseSavepoint(level, level.parent) : commitBranches(level.transaction);
}

function commitBranches(transaction: ManagedTransaction): MaybePromise<void> {
  const { branches, hosts, root } = transaction;
  root.state = 'committing';
  if (branches.length === 0) return finish(transaction, 'committed');
  const failed = (error: unknown): MaybePromise<void> => {
    root.endCause = error;
    return andThen(settle(transaction), () => {
      if (transaction.outcome !== 'committed') throw error;
      report(hosts[0], error);
    });
  };
  return attempt(
    () => hosts[0]!.strategy(transaction.strategy).commit(branches),
    () => (branches.every(isDone) ? finish(transaction, 'committed') : failed(leftOpen(root))),
    failed,
  );
}

/** Fails only if the work may have been stored after all. */
export function rollback(level: Level, cause: unknown): MaybePromise<void> {
  if (level.state !== 'active') return level.ending;
  const { transaction, parent } = level;
  level.state = 'rolled-back';
  level.endCause = cause;
  level.wake?.();
  if (parent) return (level.ending = rollbackToSavepoint(level, parent));
  transaction.savepoints?.close(level);
  transaction.abortSignal();
  return (level.ending = settle(transaction));
}

export function rollbackAndThrow(level: Level, error: unknown): MaybePromise<never> {
  if (level.state === 'rolled-back' && level.endCause === error) return throwAbort(level);
  return andThen(rollback(level, error), () => {
    throw error;
  });
}

function throwAbort(level: Level): MaybePromise<never> {
  // One tick later the caller is waiting on this promise, and V8 can see it for the stack.
  const ending = level.ending ? level.ending.then(ignore) : undefined;
  return andThen(ending, () => throwToCaller(level.endCause));
}

/** Rolls back from outside, without waiting for the body, and rejects the owner with `error`. */
export function abort(level: Level, error: unknown): void {
  if (level.state !== 'active') return;
  const ending = toPromise(() => rollback(level, error));
  ending.catch(ignore);
  level.ending = ending;
  level.interrupt?.(error);
}

export function unlessAborted<T>(level: Level, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    level.interrupt = reject;
    work.then(resolve, reject);
    if (level.state === 'rolled-back') reject(level.endCause);
  });
}

/** Rolls back what is still open. The outcome is read from the branches, never assumed. */
function settle(transaction: ManagedTransaction): MaybePromise<void> {
  const { branches, root } = transaction;
  return andThen(
    onEach(branches, (branch) => branch.rollback()),
    () => {
      const committed = unitsIn(branches, 'committed');
      const rolledBack = unitsIn(branches, 'rolled-back');
      const unknown = unitsIn(branches, 'unknown', 'prepared');
      const cause = root.endCause;
      const fail = (outcome: Outcome, error: Error): MaybePromise<never> =>
        andThen(finish(transaction, outcome), () => {
          throw error;
        });

      undo(root, (unit) => !committed.includes(unit) && !unknown.includes(unit));
      if (committed.length === 0 && unknown.length === 0) return finish(transaction, 'rolled-back');
      if (branches.every(isDone)) return finish(transaction, 'committed');
      if (committed.length === 0) return fail('unknown', unknownOutcome(root, unknown, cause));
      return fail('partial', partialCommit(root, { committed, rolledBack, unknown }, cause));
    },
  );
}

/** Releases the connections first, so that a hook can use them, even in a pool of one. */
function finish(transaction: ManagedTransaction, outcome: Outcome): MaybePromise<void> {
  const { branches, hooks, hosts, root } = transaction;
  transaction.outcome = outcome;
  // After a partial or unknown commit, late calls must not start anew as if all were well.
  root.state = outcome === 'committed' ? 'committed' : 'rolled-back';
  for (const branch of branches) branch.release();
  if (outcome !== 'committed') transaction.abortSignal();
  transaction.onOutcome?.forEach((tell) => tell());
  if (!hooks) return markFinished(transaction);
  const frame = { ...NO_FRAME, suspended: [...transaction.suspended, transaction] };
  return runInFrame(frame, () => hooks.runAfter(outcome, hosts[0])).then(() =>
    markFinished(transaction),
  );
}

function markFinished(transaction: ManagedTransaction): void {
  transaction.isFinished = true;
  // A timer made in the transaction keeps it reachable, and must not keep all this as well.
  transaction.hooks = undefined;
  transaction.undoLog.length = 0;
  for (const host of transaction.hosts) host.finished(transaction);
}

function releaseSavepoint(level: Level, parent: Level): MaybePromise<void> {
  level.state = 'committed';
  return endSavepoint(level, parent, (branch) => branch.releaseSavepoint(level));
}

function rollbackToSavepoint(level: Level, parent: Level): MaybePromise<void> {
  const rollBack = (branch: EnlistedBranch): MaybePromise<void> => {
    // Asked only now, since a savepoint inside this one may write until it ends.
    if (level.holdsForeignWrites) {
      const error = new TransactionStateError(
        'other code wrote between its startTransaction() and its rollbackTransaction()',
      );
      parent.fail(`the rollback of a query runner's savepoint undid more than its own work`, error);
    }
    return branch.rollbackToSavepoint(level);
  };
  return attempt(
    () => endSavepoint(level, parent, rollBack),
    () => undo(level, (unit) => level.covers(unit)),
    ignore, // The transaction is doomed by it, and the caller has an earlier error to learn of.
  );
}

function endSavepoint(
  level: Level,
  parent: Level,
  end: (branch: EnlistedBranch) => MaybePromise<void>,
): MaybePromise<void> {
  const { transaction } = level;
  const savepoints = transaction.useSavepoints();
  const close = (): void => {
    savepoints.close(level);
    parent.leave();
  };
  return attempt(
    () => savepoints.whenInnermost(level, () => onEach(transaction.branches, end)),
    close,
    (error) => {
      // What the connection holds is no longer known, so nothing on it may commit.
      transaction.root.refusesStatements = true;
      transaction.root.fail(
        `its savepoint '${level.name}' could not be ended`,
        level.endCause ?? error,
      );
      close();
      throw error;
    },
  );
}

function undo(level: Level, isUndone: (unit: string) => boolean): void {
  const log = level.transaction.undoLog;
  for (let index = log.length - 1; index >= level.undoStart; index--) {
    const entry = log[index]!;
    if (!entry.level.isWithin(level) || !isUndone(entry.unit)) continue;
    try {
      entry.run?.();
    } catch (error) {
      report(level.transaction.hosts[0], error);
    }
    entry.run = undefined;
  }
}

/** Runs `step` on all branches at once, and waits for every one before it fails. */
function onEach(
  branches: readonly EnlistedBranch[],
  step: (branch: EnlistedBranch) => MaybePromise<void>,
): MaybePromise<void> {
  const errors: unknown[] = [];
  const pending = branches
    .map((branch) =>
      attempt(
        () => step(branch),
        ignore,
        (error) => void errors.push(error),
      ),
    )
    .filter((result) => isThenable(result));
  return andThen(pending.length > 0 ? Promise.all(pending) : undefined, () => {
    if (errors.length > 0) throw errors[0];
  });
}

function isDone({ state }: EnlistedBranch): boolean {
  return state === 'committed' || state === 'dropped';
}

function unitsIn(branches: readonly EnlistedBranch[], ...states: BranchState[]): string[] {
  return branches.filter(({ state }) => states.includes(state)).map(({ unit }) => unit);
}
