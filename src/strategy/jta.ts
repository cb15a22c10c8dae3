/** Two-phase commit in which the decision is a row that commits with one unit's own work. */
import { randomUUID } from 'node:crypto';
import {
  ConfigurationError,
  messageOf,
  OutcomeUnknownError,
  TransactionRolledBackError,
} from '../transaction/errors';
import { ignore, toPromise } from '../transaction/maybe-promise';
import type { TransactionStrategy } from '../transaction/strategy';
import { quoted } from '../transaction/suggest';
import { jittered, sleep } from '../transaction/wait';
import { formatBranchId } from './branch-id';
import { RecoveryError } from './errors';
import type { FinishResult, TwoPhaseBranch } from './participant';

const FINISH_ATTEMPTS = 4;
const PAUSE_MS = 100;

/** A branch that prepares. */
interface Follower {
  readonly branch: TwoPhaseBranch;
  readonly id: string;
  receipt?: string;
}

/** Commits in all units or in none, whenever a process dies. */
export const jta: TransactionStrategy = {
  twoPhase: true,
  commit(branches) {
    if (branches.length === 1) return branches[0]!.commit();
    if (!branches.every((branch) => 'participant' in branch)) {
      throw new ConfigurationError('jta needs the very branches that its caller was given.');
    }
    return commitAll(branches as readonly TwoPhaseBranch[]);
  },
};

async function commitAll(branches: readonly TwoPhaseBranch[]): Promise<void> {
  const wrote = await all(branches, (branch) => branch.hasWritten());
  const writers = branches.filter((_, index) => wrote[index]);
  const readers = branches.filter((_, index) => !wrote[index]);
  try {
    if (writers.length > 1) await commitInTwoPhases(writers);
    else await writers[0]?.commit();
  } catch (error) {
    await drop(readers, (reader) => reader.rollback());
    throw error;
  }
  // Last, because a branch that wrote nothing may still have a NOTIFY to send.
  await drop(readers, (reader) => reader.commit());
}

async function commitInTwoPhases(writers: readonly TwoPhaseBranch[]): Promise<void> {
  const decider = chooseDecider(writers);
  const others = writers.filter((branch) => branch !== decider);
  const transaction = randomUUID();
  const followers = others.map((branch, position): Follower => {
    return { branch, id: formatBranchId({ decider: identityOf(decider), transaction, position }) };
  });

  // Before any prepare: recovery takes a prepared branch without this row for an orphan.
  const participants = others.map((branch) => ({
    unit: branch.unit,
    identity: identityOf(branch),
  }));
  await decider.recordDecision({ id: transaction, participants });
  try {
    await all(followers, async (follower) => {
      follower.receipt = await follower.branch.prepare(follower.id);
    });
    await decider.commit();
  } catch (error) {
    if (decider.state !== 'unknown') {
      await decider.rollback();
      await finish(followers, false);
      throw error;
    }
    await learnDecision(decider, transaction, followers, error);
  }
  if (await finish(followers, true)) decider.coordination.forget(decider.participant, transaction);
}

function chooseDecider(writers: readonly TwoPhaseBranch[]): TwoPhaseBranch {
  const unable = writers.filter(({ participant }) => participant.whyNoPrepare);
  const decider = unable[0] ?? writers[0]!;
  if (unable.length > 1) {
    const units = unable.map(({ unit, participant }) => `'${unit}' (${participant.whyNoPrepare})`);
    throw new ConfigurationError(
      `The ${decider.label} is rolled back: it wrote to ${units.join(' and ')}, and jta allows only ` +
        `one writer that cannot prepare. Put the others on PostgreSQL with ` +
        `max_prepared_transactions above 0, or use strategy 'resource-local'.`,
    );
  }
  if (!decider.participant.isDurable) {
    throw new ConfigurationError(
      `The ${decider.label} is rolled back: it wrote to ${quoted(writers.map(({ unit }) => unit))}, ` +
        `and the decision would be kept in '${decider.unit}', which is in memory and would lose it ` +
        `in a crash. Give that unit a file, or use strategy 'resource-local'.`,
    );
  }
  return decider;
}

function identityOf({ participant, label, unit }: TwoPhaseBranch): string {
  if (participant.identity) return participant.identity;
  throw new ConfigurationError(
    `The ${label} is rolled back: unit '${unit}' has no decision table, which jta needs in every ` +
      `unit that it writes to. Add DecisionTableMigration to the unit's migrations and run them.`,
  );
}

/** The answer to the deciding commit was lost. Returns if it committed, and throws otherwise. */
async function learnDecision(
  decider: TwoPhaseBranch,
  transaction: string,
  followers: readonly Follower[],
  lost: unknown,
): Promise<void> {
  const { coordination, participant, label, unit } = decider;
  // From here on each step takes a fresh connection, and a pool may have only one.
  decider.release();
  for (const { branch } of followers) branch.release();

  const giveUpAt = performance.now() + coordination.waitTimeoutMs;
  let committed: boolean | undefined;
  for (;;) {
    committed = await participant
      .probe(transaction)
      .then((found) => found || committedByRecovery(followers))
      .catch(() => undefined);
    if (committed !== undefined || performance.now() > giveUpAt) break;
    await sleep(jittered(PAUSE_MS));
  }

  const cause = (lost as Error).cause ?? lost;
  if (committed === undefined) {
    coordination.recoverSoon();
    throw new OutcomeUnknownError(
      `The ${label} lost the answer to its deciding commit on unit '${unit}', and could not find ` +
        `out since: ${messageOf(cause)}. Recovery will commit it in all units or in none. Read the ` +
        `data back before you repeat the work.`,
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
 * every branch and deleted it. So one branch that has not committed settles the matter.
 */
async function committedByRecovery([first]: readonly Follower[]): Promise<boolean | undefined> {
  const { branch, id, receipt } = first!;
  const isPrepared = (await branch.participant.listPrepared()).includes(id);
  return isPrepared ? false : branch.participant.didCommit(receipt!);
}

/** Carries out the decision, and says whether every branch is known to be finished. */
async function finish(followers: readonly Follower[], commit: boolean): Promise<boolean> {
  const finished = await all(followers, async (follower) => {
    const { branch } = follower;
    const isDone = branch.state === 'prepared' ? await finishPrepared(follower, commit) : true;
    // Recovery can only arrive at the same decision, so it stands even if this step is left to it.
    if (branch.state === 'prepared') branch.state = commit ? 'committed' : 'rolled-back';
    return isDone;
  });
  return finished.every(Boolean);
}

async function finishPrepared(
  { branch, id, receipt }: Follower,
  commit: boolean,
): Promise<boolean> {
  const { coordination, participant, label, unit } = branch;
  const failures: unknown[] = [];
  const giveUpAt = performance.now() + coordination.waitTimeoutMs;
  let result: FinishResult | undefined;
  for (let attempt = 1; ; attempt++) {
    result = await (attempt === 1 ? branch : participant)
      .finishPrepared(id, commit)
      .catch((error) => {
        return void failures.push(error);
      });
    if (result === 'finished' || result === 'gone') break;
    if (attempt === FINISH_ATTEMPTS || performance.now() > giveUpAt) break;
    branch.release();
    await sleep(jittered(result === 'busy' ? PAUSE_MS / 10 : PAUSE_MS));
  }

  const isDone = result === 'finished' || result === 'gone';
  // A PREPARE whose answer was lost may still be on its way.
  if (!isDone || (result === 'gone' && receipt === undefined)) coordination.recoverSoon();
  if (failures.length > 0) {
    const [cause] = failures;
    const message =
      `The ${label} is ${commit ? 'committed' : 'rolled back'}, but finishing its branch on unit ` +
      `'${unit}' failed: ${messageOf(cause)}. ` +
      (isDone ? 'A later attempt succeeded.' : `'${id}' keeps its locks until recovery ends it.`);
    coordination.report(new RecoveryError(message, { cause }));
  }
  return isDone;
}

async function drop(
  readers: readonly TwoPhaseBranch[],
  end: (reader: TwoPhaseBranch) => unknown,
): Promise<void> {
  await all(readers, async (reader) => {
    await toPromise(() => end(reader)).catch((error) => reader.coordination.report(error));
    reader.state = 'dropped';
  });
}

/** Like `Promise.all`, but nothing is still running when it fails. */
async function all<T, U>(items: readonly T[], step: (item: T) => U | Promise<U>): Promise<U[]> {
  const steps = items.map((item) => toPromise(() => step(item)));
  if (steps.length > 1) await Promise.all(steps.map((running) => running.catch(ignore)));
  return Promise.all(steps);
}
