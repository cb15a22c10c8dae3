/** Two-phase commit in which the decision is a row that commits with one unit's own work. */
import { randomUUID } from 'node:crypto';
import {
  ConfigurationError,
  OutcomeUnknownError,
  TransactionRolledBackError,
} from '../base/errors';
import { toPromise } from '../base/maybe-promise';
import { quoted } from '../base/suggest';
import type { TransactionStrategy } from '../transaction/strategy';
import { all } from './all';
import { formatBranchId } from './branch-id';
import { finish, type Follower } from './followers';
import { learnDecision } from './lost-answer';
import type { TwoPhaseBranch } from './participant';
import { GRANT_REMEDY } from './start-up';

/** Commits in all units or in none, whenever a process dies. */
export const jta: TransactionStrategy = {
  twoPhase: true,
  commit(branches) {
    if (branches.length === 1) return branches[0]!.commit();
    if (!branches.every((branch) => 'participant' in branch)) {
      throw new ConfigurationError(
        `A strategy that calls jta.commit() must set twoPhase: true, and pass on the very ` +
          `branches that it was given.`,
      );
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
  // No recovery would know the branches of a decider whose identity a failover has taken away.
  for (const branch of writers) {
    if (!branch.participant.hasUnconfirmedTables) continue;
    await beforeDecision(branch, branch.participant.createTables());
  }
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
      follower.receipt = await beforeDecision(
        follower.branch,
        follower.branch.prepare(follower.id),
      );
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
  if (!(await finish(followers, true))) return;
  decider.coordination.forget({
    id: transaction,
    decider: decider.participant,
    followers: others.map(({ participant }) => participant),
  });
}

/** Whatever becomes of a step that no standby has, without a decision the outcome is a rollback. */
function beforeDecision<T>({ label, unit }: TwoPhaseBranch, step: Promise<T>): Promise<T> {
  return step.catch((error: unknown) => {
    if (!(error instanceof OutcomeUnknownError)) throw error;
    throw new TransactionRolledBackError(
      `The ${label} is rolled back: unit '${unit}' waited in vain for its synchronous standby. ` +
        `Check the standby. It is safe to repeat the work.`,
    );
  });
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
  const remedy = participant.lacksRights
    ? GRANT_REMEDY
    : `Add DecisionTableMigration to the unit's migrations and run them.`;
  throw new ConfigurationError(
    `The ${label} is rolled back: unit '${unit}' has no decision table that it may use, which jta ` +
      `needs in every unit that it writes to. ${remedy}`,
  );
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
