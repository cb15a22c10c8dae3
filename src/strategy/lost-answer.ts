import { messageOf, OutcomeUnknownError, TransactionRolledBackError } from '../base/errors';
import { jittered, now, sleep } from '../base/timers';
import { finish, type Follower } from './followers';
import type { TwoPhaseBranch } from './participant';

const PAUSE_MS = 100;

/**
 * The answer to the deciding commit was lost, or came without the standby's. Returns if it
 * committed for good, and throws otherwise.
 */
export async function learnDecision(
  decider: TwoPhaseBranch,
  transaction: string,
  followers: readonly Follower[],
  lost: unknown,
): Promise<void> {
  const { coordination, participant, label, unit } = decider;
  // From here on each step takes a fresh connection, and a pool may have only one.
  decider.release();
  for (const { branch } of followers) branch.release();

  const giveUpAt = now() + coordination.waitTimeoutMs;
  let committed: boolean | undefined;
  let unreplicated: OutcomeUnknownError | undefined;
  for (;;) {
    committed = await participant
      .probe(transaction)
      .then((found) => found || committedByRecovery(followers))
      .catch((error: unknown) => {
        if (error instanceof OutcomeUnknownError) unreplicated = error;
        return undefined;
      });
    if (committed !== undefined || now() > giveUpAt) break;
    await sleep(jittered(PAUSE_MS));
  }

  const cause = (lost as Error).cause ?? lost;
  if (committed === undefined) {
    coordination.recoverSoon();
    throw new OutcomeUnknownError(
      `The ${label} could not find out whether its deciding commit on unit '${unit}' holds: ` +
        `${messageOf(unreplicated ?? cause)}. Recovery will commit it in all units or in none. Read ` +
        `the data back before you repeat the work.`,
      { cause },
    );
  }
  decider.state = committed ? 'committed' : 'rolled-back';
  if (committed) return;
  await finish(followers, false);
  throw new TransactionRolledBackError(
    `The ${label} is rolled back: its deciding commit on unit '${unit}' did not go through: ` +
      `${messageOf(cause)}. It is safe to repeat the work.`,
    { cause },
  );
}

/**
 * There is no decision row. Either it never committed, or another process has already committed
 * every branch and deleted it. So any one branch settles the matter.
 */
async function committedByRecovery(followers: readonly Follower[]): Promise<boolean | undefined> {
  for (const follower of followers) {
    const committed = await hasCommitted(follower).catch(() => undefined);
    if (committed !== undefined) return committed;
  }
  return undefined;
}

async function hasCommitted({ branch, id, receipt }: Follower): Promise<boolean | undefined> {
  const isPrepared = (await branch.participant.listPrepared()).includes(id);
  return isPrepared ? false : branch.participant.didCommit(receipt!);
}
