import { ignore } from '../../base/maybe-promise';
import { databaseOf } from '../../dialect/databases';
import { openUnit } from '../../seam/open-unit';
import type { Participant } from '../../strategy/participant';
import { recover as recoverBranches, type RecoveryReport } from '../../strategy/recovery';
import { UnitHost } from '../../unit/host';
import type { Context, Outcome, UnitEntry } from '../command';
import { BARE, connect, untouched } from '../connect';

/** Opens the units one by one: `openUnits` would make tables and recover before it is asked to. */
export async function recover(context: Context): Promise<Outcome> {
  const { settings, terminal } = context;
  const dryRun = context.flags['dry-run'] ?? false;
  const host = new UnitHost(settings);
  const closers: (() => Promise<void>)[] = [];
  const open = async ({ name, options }: UnitEntry): Promise<Participant[]> => {
    const missing = databaseOf(options).maintenance.missingFile?.(options);
    if (missing) throw new Error(`${missing} does not exist`);
    const bare = untouched({ name, options: { ...options, ...BARE } });
    const dataSource = await connect(context, bare);
    closers.push(() => dataSource.destroy());
    const opened = await openUnit(name, dataSource, host);
    closers.push(() => opened.close());
    return opened.unit.dialect.twoPhase ? [opened.unit.participant] : [];
  };
  try {
    const participants: Participant[] = [];
    for (const unit of context.units) {
      participants.push(...(await open(unit).catch((error) => [unreachable(unit.name, error)])));
    }
    const pass = (): Promise<RecoveryReport> => recoverBranches(participants, { dryRun });
    return describe(context, await terminal.during('Recovering', pass), dryRun);
  } finally {
    for (const close of closers.reverse()) await close().catch(ignore);
  }
}

/** Left out, a unit that is down would make the branches that it decides look like a stranger's. */
function unreachable(unit: string, error: unknown): Participant {
  const fail = (): Promise<never> => Promise.reject(error);
  return {
    unit,
    identity: undefined,
    whyNoPrepare: undefined,
    isDurable: true,
    lacksRights: false,
    readIdentity: fail,
    createTables: fail,
    probe: fail,
    listDecisions: fail,
    deleteDecisions: fail,
    listPrepared: fail,
    finishPrepared: fail,
    didCommit: fail,
  };
}

function describe({ terminal }: Context, report: RecoveryReport, dryRun: boolean): Outcome {
  const safe = <T extends { reason: string }>(entries: T[]): T[] =>
    entries.map((entry) => ({ ...entry, reason: terminal.redact(entry.reason) }));
  const { committed, rolledBack } = report;
  const [leftAlone, unreachable] = [safe(report.leftAlone), safe(report.unreachable)];
  const list = (verb: string, branches: RecoveryReport['committed']): string[] =>
    branches.map(({ unit, id, reason }) => `${unit}: ${verb} ${id}: ${reason}`);
  const lines = [
    ...list(dryRun ? 'would commit' : 'committed', committed),
    ...list(dryRun ? 'would roll back' : 'rolled back', rolledBack),
    ...list('left alone', leftAlone),
  ];
  const problems = [
    ...unreachable.map(({ unit, reason }) => `Unit '${unit}' could not be examined: ${reason}.`),
    ...leftAlone
      .filter(({ inDoubt }) => inDoubt)
      .map(({ unit, id }) => `Branch '${id}' on unit '${unit}' is in doubt and keeps its locks.`),
  ];
  if (lines.length + problems.length === 0) lines.push('Nothing to recover.');
  return { data: { dryRun, committed, rolledBack, leftAlone, unreachable }, lines, problems };
}
