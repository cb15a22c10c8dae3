import { toPromise } from '../base/maybe-promise';
import { currentFrame, runInFrame, suspend, type Frame } from './context';
import { inFlight, type Blame } from './join';
import { runInNewTransaction } from './own';
import { WriteProgress } from './write-progress';

/**
 * Runs a write that may take several statements, so that it happens whole or not at all. Without a
 * transaction it gets its own. In one, the commit waits for it, and a failure makes it rollback-only
 * once the write has changed something, or when the body is no longer there to see it.
 */
export function runWrite<T>(
  name: string,
  write: () => T | Promise<T>,
  frame: Frame = currentFrame(),
): Promise<T> {
  const level = frame.level?.effective;
  if (!level) {
    // What the caller may not do, its write may not do either.
    const { unitLimits, readOnlyCall } = frame;
    const limited = (): Promise<T> =>
      runInFrame({ ...currentFrame(), unitLimits, readOnlyCall }, () => toPromise(write));
    const body = unitLimits.length > 0 || readOnlyCall ? limited : () => toPromise(write);
    return runInNewTransaction(
      { options: { name, managed: false }, isAsync: true, body },
      frame,
      (root) => root.transaction.allowLateWork(),
    ) as Promise<T>;
  }
  const { transaction } = level;
  const committing = transaction.commitBeforeLateWork(level);
  if (committing) {
    const after = (): Frame => (transaction.outcome === 'committed' ? suspend(frame) : frame);
    return committing.then(() => runWrite(name, write, after()));
  }
  if (level.ended) return Promise.reject(level.lateError(name));

  const progress = new WriteProgress(frame.write);
  const blame = (error: unknown): Blame | undefined => {
    const [first, second] = transaction.branches;
    const unit = level.failure?.error === error ? level.failedOn : second ? undefined : first?.unit;
    if (progress.mayHaveChanged) return { what: `${name} failed`, unit };
    return level.hasBodyReturned && (frame.isOwner || frame.joined?.hasReturned)
      ? { what: `${name}, which nobody awaited, failed` }
      : undefined;
  };
  const inside = { ...frame, write: progress };
  return inFlight(level, () => runInFrame(inside, () => toPromise(write)), blame);
}

/** Calls `undo` if what the current transaction has done so far on `unit` is rolled back. */
export function onRollback(frame: Frame, unit: string, undo: () => void): void {
  const level = frame.level?.effective;
  if (!level) return;
  if (level.ended?.state === 'rolled-back') undo();
  else level.transaction.useUndoLog().add(level, unit, undo);
}
