import type { EntityManager } from 'typeorm';
import { isThenable, type MaybePromise } from '../base/maybe-promise';
import { nextTurn } from '../base/timers';
import { frameOf } from '../seam/lookup';
import { runWrite } from '../transaction/write';

/** Runs a repository's write whole or not at all, and never throws. */
export function write<T>(
  label: string,
  manager: EntityManager,
  work: () => MaybePromise<T>,
): Promise<T> {
  try {
    const frame = frameOf(manager);
    // A refusal can come before the body has returned, and nobody may be awaiting it. After a turn
    // the transaction can tell, and rolls back.
    const failed = async (error: unknown): Promise<never> => {
      if (frame.level && !frame.level.failure) await nextTurn();
      throw error;
    };
    const guarded = (): MaybePromise<T> => {
      try {
        const result = work();
        return isThenable(result) ? result.catch(failed) : result;
      } catch (error) {
        return failed(error);
      }
    };
    return runWrite(label, guarded, frame);
  } catch (error) {
    return Promise.reject(error);
  }
}
