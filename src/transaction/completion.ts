/** How a transaction or a savepoint ends, from the return of its body to its last hook. */
import { throwToCaller, TransactionStateError } from '../base/errors';
import {
  andThen,
  attempt,
  ignore,
  isThenable,
  toPromise,
  type MaybePromise,
} from '../base/maybe-promise';
import { report } from '../base/report';
import { nextTurn, now, settlesWithin } from '../base/timers';
import type { BranchState, EnlistedBranch } from './branch';
import { leftOpen, partialCommit, stillInFlight, unknownOutcome } from './completion-errors';
import { NO_FRAME, runInFrame, type Frame, type TransactionLevel } from './context';
import type { ManagedTransaction } from './managed-transaction';
import type { Outcome } from './transaction';
import { warnIfNoUnit } from './warnings';

/** Succeeds only if the level committed, or its owner asked for the rollback. */
export function commit(level: TransactionLevel, frame: Frame): MaybePromise<void> {
  level.bodyReturned();
  const mustWait =
    level.inFlight > 0 ||
    level.hasOpenRunners ||
    level.transaction.contexts !== undefined ||
    (!level.parent && level.transaction.hooks?.hasBeforeCommit);
  return mustWait ? commitWhenQuiet(level, frame) : commitNow(level);
}

/** Waits for work in flight, runs the `beforeCommit` hooks and writes managed entities. Each may start more. */
async function commitWhenQuiet(level: TransactionLevel, frame: Frame): Promise<void> {
  const { transaction } = level;
  let giveUpAt = now() + transaction.waitTimeoutMs;
  let mayGoOn = level.hasOpenRunners;
  try {
    while (!level.ended && !level.failure && !level.isRollbackRequested) {
      if (level.inFlight > 0) {
        const left = giveUpAt - now();
        if (left <= 0 || !(await settlesWithin(level.whenQuiet(), left)))
          throw stillInFlight(level);
        mayGoOn = true;
      } else if (mayGoOn) {
        // Whatever awaited the last statement gets a turn to send its next.
        const before = level.activity;
        await nextTurn();
        mayGoOn = level.activity !== before;
        if (mayGoOn && now() > giveUpAt) throw stillInFlight(level);
      } else {
        const hooks = level.parent ? undefined : transaction.hooks;
        const inside = { ...frame, isOwner: false };
        const work =
          runHook(inside, hooks?.takeBeforeCommit()) ??
          transaction.contexts?.beforeEnd(inside) ??
          runHook(inside, hooks?.takeAfterWrites());
        if (!work) break;
        await level.unlessAborted(work);
        giveUpAt = now() + transaction.waitTimeoutMs;
        mayGoOn = level.hasOpenRunners;
      }
    }
  } catch (error) {
    return rollbackAndThrow(level, error);
  }
  // No await may come between the last look at `inFlight` and this.
  return commitNow(level);
}

function runHook(frame: Frame, hook: (() => unknown) | undefined): Promise<unknown> | undefined {
  return hook && runInFrame(frame, () => toPromise(hook));
}

function commitNow(level: TransactionLevel): MaybePromise<void> {
  level.transaction.checkDeadlines();
  if (level.state === 'rolled-back') return throwAbort(level);
  if (level.ended) return rollbackAndThrow(level, level.endedError(`The end of '${level.name}'`));
  if (level.isRollbackRequested) return rollback(level, undefined);
  if (level.failure) return rollbackAndThrow(level, level.rolledBackError(level.failure));
  return level.parent ? releaseSavepoint(level, level.parent) : commitBranches(level.transaction);
}

function commitBranches(transaction: ManagedTransaction): MaybePromise<void> {
  const { branches, hosts, root, commitsLast } = transaction;
  root.commitStarted();
  if (commitsLast) branches.push(...branches.splice(branches.indexOf(commitsLast), 1));
  if (branches.length === 0) return finish(transaction, 'committed');
  const failed = (error: unknown): MaybePromise<void> => {
    root.commitFailed(error);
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
export function rollback(level: TransactionLevel, cause: unknown): MaybePromise<void> {
  const { transaction } = level;
  const told = !level.parent && level.state === 'active' && transaction.hooks?.runBeforeRollback();
  if (!told) return rollbackNow(level, cause);
  return settlesWithin(level.unlessAborted(told), transaction.waitTimeoutMs).then(() =>
    rollbackNow(level, cause),
  );
}

function rollbackNow(level: TransactionLevel, cause: unknown): MaybePromise<void> {
  if (level.state !== 'active') return level.ending;
  const { transaction, parent } = level;
  return level.rollbackStarted(cause, () => {
    if (parent) return rollbackToSavepoint(level, parent);
    transaction.savepoints?.close(level);
    transaction.abortSignal();
    return settle(transaction);
  });
}

export function rollbackAndThrow(level: TransactionLevel, error: unknown): MaybePromise<never> {
  if (level.state === 'rolled-back' && level.endCause === error) return throwAbort(level);
  return andThen(rollback(level, error), () => {
    throw error;
  });
}

function throwAbort(level: TransactionLevel): MaybePromise<never> {
  // One tick later the caller is waiting on this promise, and V8 can see it for the stack.
  const ending = level.ending ? level.ending.then(ignore) : undefined;
  return andThen(ending, () => throwToCaller(level.endCause));
}

/** Rolls back from outside, without waiting for the body, and rejects the owner with `error`. */
export function abort(level: TransactionLevel, error: unknown): void {
  if (level.state !== 'active') return;
  level.aborted(() => toPromise(() => rollbackNow(level, error)));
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

function finish(transaction: ManagedTransaction, outcome: Outcome): MaybePromise<void> {
  const released = transaction.outcomeKnown(outcome);
  return released ? released.then(() => runHooks(transaction)) : runHooks(transaction);
}

function runHooks(transaction: ManagedTransaction): MaybePromise<void> {
  const { hooks, hosts, outcome } = transaction;
  if (hosts.length === 0) warnIfNoUnit(transaction.name);
  if (!hooks) return transaction.hooksRan();
  const frame = { ...NO_FRAME, suspended: transaction.suspendedWithIt };
  return runInFrame(frame, () => hooks.runAfter(outcome!, hosts[0])).then(() =>
    transaction.hooksRan(),
  );
}

function releaseSavepoint(level: TransactionLevel, parent: TransactionLevel): MaybePromise<void> {
  level.savepointReleased();
  return endSavepoint(level, parent, (branch) => branch.releaseSavepoint(level));
}

function rollbackToSavepoint(
  level: TransactionLevel,
  parent: TransactionLevel,
): MaybePromise<void> {
  const rollBack = (branch: EnlistedBranch): MaybePromise<void> => {
    // Asked only now, since a savepoint inside this one may write until it ends.
    if (level.holdsForeignWrites) {
      const error = new TransactionStateError(
        'other code wrote between its startTransaction() and its rollbackTransaction()',
      );
      parent.failed(
        `the rollback of a query runner's savepoint undid more than its own work`,
        error,
      );
    }
    return branch.rollbackToSavepoint(level);
  };
  return attempt(
    () => endSavepoint(level, parent, rollBack),
    () => undo(level, (unit) => level.covers(unit)),
    ignore, // The transaction is rollback-only after it, and the caller has an earlier error to learn of.
  );
}

function endSavepoint(
  level: TransactionLevel,
  parent: TransactionLevel,
  end: (branch: EnlistedBranch) => MaybePromise<void>,
): MaybePromise<void> {
  const { transaction } = level;
  const savepoints = transaction.useSavepoints();
  const close = (): void => {
    savepoints.close(level);
    parent.workEnded();
  };
  return attempt(
    () => savepoints.whenInnermost(level, () => onEach(transaction.branches, end)),
    close,
    (error) => {
      transaction.root.savepointFailed(level.name, level.endCause ?? error);
      close();
      throw error;
    },
  );
}

/** Puts objects right after a rollback of `level`, or of what it has done since a mark. */
export function undo(
  level: TransactionLevel,
  isUndone: (unit: string) => boolean,
  since?: string,
): void {
  const { undoLog, hosts } = level.transaction;
  for (const run of undoLog?.take(level, isUndone, since) ?? []) {
    try {
      run();
    } catch (error) {
      report(hosts[0], error);
    }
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
