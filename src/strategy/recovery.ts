/** One pass over the prepared branches. Any number of processes may make one at the same time. */
import { messageOf, OutcomeUnknownError } from '../base/errors';
import { BRANCH_PREFIX, parseBranchId } from './branch-id';
import { forget } from './forget';
import type { Decision, FinishResult, Participant } from './participant';

export interface RecoveredBranch {
  /** The unit in whose database the branch was found. */
  readonly unit: string;
  /** Its id in `pg_prepared_xacts`. */
  readonly id: string;
  readonly reason: string;
}

export interface RecoveryReport {
  readonly committed: RecoveredBranch[];
  readonly rolledBack: RecoveredBranch[];
  /** `inDoubt` marks those that may be ours, which a later pass has to look at again. */
  readonly leftAlone: (RecoveredBranch & { readonly inDoubt: boolean })[];
  /** Units that could not be examined. */
  readonly unreachable: { readonly unit: string; readonly reason: string }[];
}

export interface RecoveryOptions {
  /** Reports what would be done, and changes nothing. */
  readonly dryRun?: boolean;
}

/** What one unit's database held at the start of the pass. */
interface Survey {
  readonly participant: Participant;
  identity: string | undefined;
  decisions: Decision[];
  /** `undefined` if the unit could not be examined. */
  prepared: string[] | undefined;
  /** The failure of a wait for its standby in this pass. */
  stalled?: OutcomeUnknownError;
}

export async function recover(
  participants: readonly Participant[],
  { dryRun = false }: RecoveryOptions,
): Promise<RecoveryReport> {
  const report: RecoveryReport = { committed: [], rolledBack: [], leftAlone: [], unreachable: [] };
  const surveys = await survey(participants, report);

  const unfinished = new Set<string>();
  for (const id of new Set(surveys.flatMap(({ prepared = [] }) => prepared))) {
    const isFinished = await resolve(id, surveys, dryRun, report);
    if (!isFinished) unfinished.add(parseBranchId(id)?.transaction ?? id);
  }

  if (dryRun) return report;
  const finished = surveys.flatMap(({ participant: decider, decisions }) =>
    decisions.flatMap(({ id, participants }) => {
      const holders = participants.map(({ identity }) =>
        surveys.filter((u) => mayHave(u, identity)),
      );
      // A row may go only when every database that may hold one of its branches has been seen.
      const isSeen = holders.every((units) => units.length > 0 && units.every((u) => u.prepared));
      if (!isSeen || unfinished.has(id)) return [];
      return { id, decider, followers: holders.flat().map(({ participant }) => participant) };
    }),
  );
  report.unreachable.push(...(await forget(finished)));
  return report;
}

/** Decisions are read first: all branches of a committed one are prepared by then, so none is missed. */
async function survey(
  participants: readonly Participant[],
  report: RecoveryReport,
): Promise<Survey[]> {
  const surveys = participants.map((participant): Survey => {
    return { participant, identity: participant.identity, decisions: [], prepared: undefined };
  });
  const failed = new Set<Survey>();
  const onEach = (step: (unit: Survey) => Promise<void>): Promise<unknown> =>
    Promise.all(
      surveys
        .filter((unit) => !failed.has(unit))
        .map((unit) =>
          step(unit).catch((error: unknown) => {
            failed.add(unit);
            report.unreachable.push({ unit: unit.participant.unit, reason: messageOf(error) });
          }),
        ),
    );
  await onEach(async (unit) => {
    unit.identity = await unit.participant.readIdentity();
    if (unit.identity) unit.decisions = await unit.participant.listDecisions();
  });
  await onEach(async (unit) => {
    unit.prepared = await unit.participant.listPrepared();
  });
  return surveys;
}

/** Databases made from one template share an identity, and one that was never read may be any. */
function mayHave({ identity, prepared }: Survey, wanted: string): boolean {
  return identity ? identity === wanted : !prepared;
}

/** Says whether the branch is known to be finished. */
async function resolve(
  id: string,
  surveys: readonly Survey[],
  dryRun: boolean,
  report: RecoveryReport,
): Promise<boolean> {
  // Two units may share a database.
  const finders = surveys.filter(({ prepared }) => prepared?.includes(id));
  const { unit } = finders[0]!.participant;
  const leave = (reason: string, inDoubt: boolean): false => {
    report.leftAlone.push({ unit, id, reason, inDoubt });
    return false;
  };
  const parsed = parseBranchId(id);
  if (!parsed) {
    const isNewer = id.startsWith(BRANCH_PREFIX);
    return leave(isNewer ? 'its id has an unknown format' : 'typeorm-units did not make it', false);
  }
  const deciders = surveys.filter((unit) => mayHave(unit, parsed.decider));
  if (deciders.length === 0) {
    return leave(`none of these units is its decider: it belongs to another application`, false);
  }

  let holder: Participant | undefined;
  for (const candidate of deciders) {
    const { participant: decider, prepared } = candidate;
    try {
      if (!prepared) throw new Error('it could not be examined');
      if (await unlessStalled(candidate, () => decider.probe(parsed.transaction))) holder = decider;
    } catch (error) {
      return leave(`its decider '${decider.unit}' gave no verdict: ${messageOf(error)}`, true);
    }
  }

  try {
    const result = dryRun ? 'finished' : await finish(finders, id, holder !== undefined);
    if (result === 'busy') return leave('another session is finishing it', true);
    if (result === 'gone') return true;
  } catch (error) {
    return leave(`it could not be finished: ${messageOf(error)}`, true);
  }
  if (holder) report.committed.push({ unit, id, reason: `'${holder.unit}' holds its decision` });
  else report.rolledBack.push({ unit, id, reason: 'its decider ended without a decision' });
  return true;
}

/** Only the role that prepared a branch may finish it, so each unit that sees it has a try. */
function finish(
  [finder, ...others]: readonly Survey[],
  id: string,
  commit: boolean,
): Promise<FinishResult> {
  const result = unlessStalled(finder!, () => finder!.participant.finishPrepared(id, commit));
  return others.length > 0 ? result.catch(() => finish(others, id, commit)) : result;
}

/** Start-up and `close()` wait for a pass, so it waits for a standby once, and not for each branch. */
async function unlessStalled<T>(unit: Survey, step: () => Promise<T>): Promise<T> {
  if (unit.stalled) throw unit.stalled;
  return step().catch((error: unknown) => {
    if (error instanceof OutcomeUnknownError) unit.stalled = error;
    throw error;
  });
}
