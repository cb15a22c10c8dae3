import { WaitTimeoutError } from '../base/errors';
import { lastly } from '../base/maybe-promise';
import { clearTimeout, setTimeout } from '../base/timers';
import type { Turns } from '../base/turns';
import type { Session } from '../dialect/session';
import type { EnlistedBranch } from '../transaction/branch';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Resource } from './resource';

/** A branch, as the possible holder of a lock. */
interface Holder {
  readonly resource: Resource;
  readonly transaction: ManagedTransaction;
  readonly label: string;
  readonly session: Session | undefined;
  readonly turns: Turns;
}

const FIRST_LOOK_MS = 20;
const LAST_LOOK_MS = 1000;

/**
 * A statement may wait for a row that one of `holders` has locked, while that one waits for the
 * statement. The database sees no deadlock in this, so a holder's idle connection is used to ask
 * whom it blocks.
 */
export function watchForSelfBlock<T>(
  resource: Resource,
  session: Session,
  holders: readonly ManagedTransaction[],
  statement: Promise<T>,
): Promise<T> {
  const rivals = holders
    .flatMap(({ branches }) => branches as (EnlistedBranch & Holder)[])
    .filter(
      (branch) =>
        branch.resource === resource && branch.session?.blocks && branch.session !== session,
    );
  if (rivals.length === 0) return statement;

  let blocker: Holder | undefined;
  let isOver = false;
  const look = async (pauseMs: number): Promise<void> => {
    for (const rival of rivals) if (!isOver && (await blocks(rival, session))) blocker = rival;
    if (isOver) return;
    if (blocker) session.cancel();
    timer = setTimeout(() => void look(Math.min(pauseMs * 2, LAST_LOOK_MS)), pauseMs);
  };
  let timer = setTimeout(() => void look(FIRST_LOOK_MS), FIRST_LOOK_MS);

  return lastly(statement, () => {
    isOver = true;
    clearTimeout(timer);
  }).catch((error: unknown) => {
    if (!blocker) throw error;
    throw new WaitTimeoutError(
      `A statement on unit '${resource.name}' would wait forever for a lock held by ${blocker.label}, ` +
        `which cannot go on until this call returns. Join that transaction ('REQUIRED' or ` +
        `'NESTED'), or move the work to afterCommit().`,
    );
  });
}

async function blocks(rival: Holder, waiter: Session): Promise<boolean> {
  const { session, transaction, turns } = rival;
  if (!session?.blocks || transaction.root.ended || turns.isBusy) return false;
  try {
    return await turns.run(() => session.blocks!(waiter));
  } catch (error) {
    transaction.root.statementFailed(rival.resource.name, error);
    return false;
  }
}
