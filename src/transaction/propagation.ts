import { TransactionStateError } from '../base/errors';
import { frameFor, runBody, type Call } from './call';
import { currentFrame, runInFrame, suspend, type Frame, type TransactionLevel } from './context';
import { admit, inFlight, runJoined } from './join';
import { runInNewTransaction, runInSavepoint } from './own';

/** Runs the call as its propagation asks. Gives what the body gives, in a promise if that does. */
export function propagate(call: Call): unknown {
  const caller = currentFrame();
  const { propagation = 'REQUIRED', name } = call.options;
  if (propagation === 'REQUIRES_NEW') return runInNewTransaction(call, caller);
  if (propagation === 'NOT_SUPPORTED') return runWithout(call, suspend(caller));

  const level = caller.level?.effective;
  if (level && !level.ended) return runInside(call, caller, level);
  if (propagation === 'NEVER') return runWithout(call, level ? suspend(caller) : caller);

  // A call that outlives its transaction may start anew only if that one committed.
  if (level?.ended?.state === 'rolled-back') throw level.lateError(`The call of '${name}'`);
  if (propagation === 'MANDATORY') {
    throw new TransactionStateError(
      `'${name}' has propagation 'MANDATORY' but was called without a transaction. ` +
        `Call it from a @Transactional method or inside runInTransaction().`,
    );
  }
  const isCommitting = level?.ended?.state === 'committing';
  if (isCommitting && call.isAsync) {
    return level.transaction
      .whenOutcomeKnown()
      .then(() => runInFrame(caller, () => propagate(call)));
  }
  if (propagation === 'SUPPORTS') return runWithout(call, level ? suspend(caller) : caller);
  // A synchronous call cannot wait for that commit, so its own commit does.
  return runInNewTransaction(call, caller, isCommitting ? dependOn(level) : undefined);
}

function runInside(call: Call, caller: Frame, level: TransactionLevel): unknown {
  const { propagation, name } = call.options;
  if (propagation === 'NEVER') {
    throw new TransactionStateError(
      `'${name}' has propagation 'NEVER' but was called in ${level.label}. Call it before or ` +
        `after the transaction, or use 'NOT_SUPPORTED' to set the transaction aside.`,
    );
  }
  admit(call.options, level.transaction);
  return propagation === 'NESTED'
    ? runInSavepoint(call, caller, level)
    : runJoined(call, caller, level);
}

function runWithout(call: Call, from: Frame): unknown {
  return runBody(call, frameFor(call, from, undefined, false));
}

function dependOn(earlier: TransactionLevel): (root: TransactionLevel) => void {
  const committed = async (): Promise<void> => {
    await earlier.transaction.whenOutcomeKnown();
    if (earlier.transaction.outcome !== 'committed') throw earlier.endedError('A late call');
  };
  return (root) =>
    void inFlight(root, committed, () => ({ what: 'the transaction that started it failed' }));
}
