import type { Session } from '../dialect/dialect';
import { WaitTimeoutError } from '../base/errors';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { lastly } from '../base/maybe-promise';
import type { UnitBranch } from './branch';
import type { Unit } from '../unit/unit';

const FIRST_LOOK_MS = 20;
const LAST_LOOK_MS = 1000;

/**
 * A statement may wait for a row that one of `holders` has locked, while that one waits for the
 * statement. The database sees no deadlock in this, so a holder's idle connection is used to ask
 * whom it blocks.
 */
export function watchForSelfBlock<T>(
  unit: Unit,
  session: Session,
  holders: readonly ManagedTransaction[],
  statement: Promise<T>,
): Promise<T> {
  const rivals = holders
    .flatMap(({ branches }) => branches as UnitBranch[])
    .filter(
      (branch) => branch.owner === unit && branch.session?.blocks && branch.session !== session,
    );
  if (rivals.length === 0) return statement;

  let blocker: UnitBranch | undefined;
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
      `A statement on unit '${unit.name}' would wait forever for a lock held by ${blocker.label}, ` +
        `which cannot go on until this call returns. Join that transaction ('REQUIRED' or ` +
        `'NESTED'), or move the work to afterCommit().`,
    );
  });
}

async function blocks(rival: UnitBranch, waiter: Session): Promise<boolean> {
  const { session, transaction, turns } = rival;
  if (!session?.blocks || transaction.root.ended || turns.isBusy) return false;
  try {
    return await turns.run(() => session.blocks!(waiter));
  } catch (error) {
    transaction.root.failStatement(rival.unit, error);
    return false;
  }
}
