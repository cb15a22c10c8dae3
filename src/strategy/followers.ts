/** The second phase: the branches that have prepared are told the decision. */
import { messageOf, OutcomeUnknownError } from '../base/errors';
import { ignore } from '../base/maybe-promise';
import { jittered, now, sleep } from '../base/timers';
import { all } from './all';
import { RecoveryError } from './errors';
import type { FinishResult, TwoPhaseBranch } from './participant';

const MAX_FAILURES = 4;
const AFTER_FAILURE_MS = 100;
const WHILE_BUSY_MS = 10;

/** A branch that prepares. */
export interface Follower {
  readonly branch: TwoPhaseBranch;
  readonly id: string;
  /** Set once the answer to `PREPARE` has arrived. */
  receipt?: string;
}

/** Carries out the decision, and says whether every branch is known to be finished. */
export async function finish(followers: readonly Follower[], commit: boolean): Promise<boolean> {
  const prepared = followers.filter(({ branch }) => branch.state === 'prepared');
  const finished = await all(prepared, async (follower) => {
    const result = await finishPrepared(follower, commit);
    // Recovery can only arrive at the same decision, so it stands even if this step is left to it.
    follower.branch.state = commit ? 'committed' : 'rolled-back';
    if (commit && result === 'gone') await refuseIfRolledBack(follower);
    return isDone(result);
  });
  return finished.every(Boolean);
}

async function finishPrepared(
  { branch, id, receipt }: Follower,
  commit: boolean,
): Promise<FinishResult | undefined> {
  const { coordination, label, unit } = branch;
  const failures: unknown[] = [];
  const giveUpAt = now() + coordination.waitTimeoutMs;
  let result: FinishResult | undefined;
  let isUnreplicated: boolean;
  for (;;) {
    result = await branch.finishPrepared(id, commit).catch((error) => void failures.push(error));
    // Another attempt would find it gone, which says nothing of the standby.
    isUnreplicated = failures.at(-1) instanceof OutcomeUnknownError;
    if (isDone(result) || isUnreplicated) break;
    if (failures.length === MAX_FAILURES || now() > giveUpAt) break;
    branch.release();
    // Whoever is finishing it is waited for, so that the caller can read what it has committed.
    await sleep(jittered(result === 'busy' ? WHILE_BUSY_MS : AFTER_FAILURE_MS));
  }

  // A PREPARE whose answer was lost may still be on its way.
  if (!isDone(result) || (result === 'gone' && receipt === undefined)) coordination.recoverSoon();
  if (failures.length > 0) {
    const cause = failures.at(isUnreplicated ? -1 : 0);
    let sequel = `'${id}' keeps its locks until recovery ends it.`;
    if (isDone(result)) sequel = 'A later attempt succeeded.';
    if (isUnreplicated) sequel = `If a failover brings '${id}' back, recovery ends it again.`;
    const message =
      `The ${label} is ${commit ? 'committed' : 'rolled back'}, but finishing its branch on unit ` +
      `'${unit}' failed: ${messageOf(cause)}. ${sequel}`;
    coordination.report(new RecoveryError(message, { cause }));
  }
  return result;
}

/** Recovery commits a decided branch, but a person can roll one back. */
async function refuseIfRolledBack({ branch, id, receipt }: Follower): Promise<void> {
  branch.release();
  if ((await branch.participant.didCommit(receipt!).catch(ignore)) !== false) return;
  branch.state = 'rolled-back';
  throw new RecoveryError(`Someone else rolled back '${id}' although it was decided to commit it`);
}

function isDone(result: FinishResult | undefined): boolean {
  return result === 'finished' || result === 'gone';
}
