import { currentFrame } from '../../transaction/context';
import type { Hook, SourceFrames } from './frames';
import { TransactionalError } from './vocabulary';

export function runOnTransactionCommit(callback: () => unknown): void {
  addHook((outcome) => outcome === 'committed' && callback());
}

export function runOnTransactionRollback(callback: (error: Error) => unknown): void {
  addHook((outcome, error) => outcome === 'rolled-back' && callback(error!));
}

/** `error` is `undefined` after a commit. */
export function runOnTransactionComplete(callback: (error: Error | undefined) => unknown): void {
  addHook((_, error) => callback(error));
}

function addHook(hook: Hook): void {
  const { level, baggage } = currentFrame();
  if (level) {
    return level.transaction.afterCompletion((outcome) => {
      const cause = outcome === 'committed' ? undefined : level.ended?.endCause;
      return hook(outcome, cause as Error | undefined);
    });
  }
  const hooks = (baggage as SourceFrames | undefined)?.hooks;
  if (hooks) return void hooks.push(hook);
  throw new TransactionalError('A hook needs a @Transactional() method around it.');
}
