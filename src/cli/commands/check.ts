import { relative } from 'node:path';
import type { DataSource } from 'typeorm';
import { databaseOf } from '../../dialect/databases';
import { openUnit } from '../../seam/open-unit';
import { BRANCH_PREFIX } from '../../strategy/branch-id';
import type { Participant } from '../../strategy/participant';
import { warningsAbout } from '../../strategy/start-up';
import { UnitHost } from '../../unit/host';
import { counted, type Context, type Outcome, type UnitEntry } from '../command';
import { inspect, problemOf } from '../connect';
import { missesOf } from '../globs';
import { migrationStatus, type MigrationStatus } from '../migrations';

interface TwoPhase {
  readonly whyNoPrepare: string | null;
  readonly isDurable: boolean;
  readonly decisionTable: 'usable' | 'missing' | 'denied';
  /** Live ones count too. */
  readonly preparedBranches: number;
}

interface UnitReport {
  readonly unit: string;
  readonly type: string;
  /** The file of a database that is yet to be made. */
  readonly missingFile: string | null;
  readonly entities: number;
  readonly migrations: MigrationStatus;
  /** `null` where the database cannot take part. */
  readonly twoPhase: TwoPhase | null;
}

export async function check(context: Context): Promise<Outcome> {
  const host = new UnitHost(context.settings);
  const units: UnitReport[] = [];
  const problems: string[] = [];
  for (const unit of context.chosen) {
    try {
      const report = await inspect(context, unit, async (source) => {
        const report = await examine(context, unit, source, host);
        const faults = await faultsOf(unit, source, report);
        problems.push(...faults.map((fault) => problemOf(context, unit, fault)));
        return report;
      });
      units.push(report);
      const { length } = report.migrations.pending;
      const pending = counted(length, 'pending migration');
      if (length > 0) problems.push(`units.${unit.name} has ${pending}. Run migration:run.`);
    } catch (error) {
      problems.push(problemOf(context, unit, error));
    }
  }
  const strategy = host.strategy(undefined);
  const isTwoPhase = strategy.twoPhase === true;
  if (isTwoPhase) problems.push(...twoPhaseProblems(units));

  const config = relative('.', context.configFile);
  const lines = [`${config}: valid`, ...units.flatMap((unit) => describe(unit, isTwoPhase))];
  if (problems.length === 0) lines.push('No problems.');
  return { data: { config, units }, lines, problems };
}

async function examine(
  context: Context,
  unit: UnitEntry,
  source: DataSource,
  host: UnitHost,
): Promise<UnitReport> {
  const { name, options } = unit;
  const missingFile = databaseOf(options).maintenance.missingFile?.(options) ?? null;
  const migrations = await migrationStatus(context, unit, source);
  const opened = await openUnit(name, source, host);
  try {
    const found = opened.unit.dialect.twoPhase && (await readiness(opened.unit.participant));
    // A file that is yet to be made is examined in memory.
    const twoPhase = found ? { ...found, isDurable: found.isDurable || !!missingFile } : null;
    const entities = source.entityMetadatas.filter(({ isJunction }) => !isJunction).length;
    return { unit: name, type: options.type, missingFile, entities, migrations, twoPhase };
  } finally {
    await opened.close();
  }
}

/** What TypeORM opens without a word. */
async function faultsOf(
  { options }: UnitEntry,
  source: DataSource,
  report: UnitReport,
): Promise<string[]> {
  const runner = source.createQueryRunner('master');
  const broken = await databaseOf(options).maintenance.brokenReferences?.(runner);
  await runner.release();
  return [
    ...(await missesOf(options, 'entities')),
    ...(await missesOf(options, 'subscribers')),
    // A new project has none yet.
    ...(report.migrations.unknown.length > 0 ? await missesOf(options, 'migrations') : []),
    ...(broken ?? []).map(
      ({ child, parent }) =>
        `a foreign key of '${child}' names the table '${parent}', which does not exist`,
    ),
  ];
}

async function readiness(participant: Participant): Promise<TwoPhase> {
  const identity = await participant.readIdentity();
  const prepared = await participant.listPrepared();
  return {
    whyNoPrepare: participant.whyNoPrepare ?? null,
    isDurable: participant.isDurable,
    decisionTable: identity ? 'usable' : participant.lacksRights ? 'denied' : 'missing',
    preparedBranches: prepared.filter((id) => id.startsWith(BRANCH_PREFIX)).length,
  };
}

/** What the application would refuse or warn of when it starts. */
function twoPhaseProblems(units: readonly UnitReport[]): string[] {
  const unfit = units.filter(({ twoPhase }) => !twoPhase);
  const participants = units.flatMap(({ unit, twoPhase }) =>
    twoPhase ? [{ unit, ...twoPhase, lacksRights: twoPhase.decisionTable === 'denied' }] : [],
  );
  return [
    ...unfit.map(({ unit, type }) => `units.${unit}: '${type}' cannot take part in 'jta'.`),
    ...warningsAbout(participants as unknown as Participant[]),
  ];
}

function describe(report: UnitReport, isTwoPhase: boolean): string[] {
  const { unit, type, missingFile, entities, migrations, twoPhase } = report;
  const { applied, pending, unknown } = migrations;
  const lines = [
    `${unit} (${type}): ${missingFile ? `${missingFile} does not exist yet` : 'connected'}`,
    `  entities: ${entities}`,
    `  migrations: ${applied.length} applied, ${pending.length} pending` +
      (unknown.length > 0 ? `, ${unknown.length} applied but not in the config` : ''),
  ];
  if (!twoPhase) return lines;
  const { whyNoPrepare, decisionTable, preparedBranches } = twoPhase;
  if (isTwoPhase) {
    const role = whyNoPrepare ? `cannot prepare (${whyNoPrepare})` : 'can prepare';
    const table =
      decisionTable === 'missing' ? 'is made at the first start' : `is ${decisionTable}`;
    lines.push(`  two-phase commit: ${role}; its decision table ${table}`);
  }
  if (preparedBranches > 0) {
    lines.push(`  prepared branches: ${preparedBranches}. See 'recover --dry-run'.`);
  }
  return lines;
}
