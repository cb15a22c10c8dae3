import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import type { DataSource } from 'typeorm';
import { DECISIONS_TABLE, IDENTITY_TABLE } from '../../dialect/decision-tables';
import { JOBS_TABLE } from '../../dialect/job-table';
import { counted, UsageError, type Context, type Outcome, type UnitEntry } from '../command';
import { inspect, migrationNamesOf, problemOf } from '../connect';
import { globsOf, migrationPath } from '../migration-path';
import { migrationSource, type SchemaChange } from '../migration-source';
import { migrationStatus } from '../migrations';

export async function generate(context: Context): Promise<Outcome> {
  const { argument = 'schema' } = context;
  if (!/^\p{L}[\p{L}\p{Nd} _-]*$/u.test(argument)) {
    throw new UsageError(
      `A migration's name is a letter and then letters, digits, '-' or '_', not '${argument}'. ` +
        `Its folder is chosen with --dir.`,
    );
  }
  if (context.flags.dir !== undefined && context.chosen.length > 1) {
    throw new UsageError('--dir needs one --unit: each unit has migrations of its own.');
  }
  const units: { unit: string; file: string | null }[] = [];
  const problems: string[] = [];
  for (const unit of context.chosen) {
    try {
      units.push({ unit: unit.name, file: await generateFor(context, unit, argument) });
    } catch (error) {
      problems.push(problemOf(context, unit, error));
    }
  }
  const lines = units.map(({ unit, file }) => `${unit}: ${file ? `wrote ${file}` : 'no changes'}`);
  return { data: { units }, lines, problems };
}

async function generateFor(
  context: Context,
  unit: UnitEntry,
  title: string,
): Promise<string | null> {
  const { change, timestamp } = await inspect(context, unit, compare);
  if (change.upQueries.length === 0) return null;

  // Units that share a database share its list of applied migrations, which goes by name.
  const words = `${title} ${context.units.length > 1 ? unit.name : ''}`.match(/[\p{L}\p{Nd}]+/gu)!;
  const name = words.map((word) => word[0]!.toUpperCase() + word.slice(1)).join('') + timestamp;
  const file = migrationPath(context, unit, `${timestamp}-${words.join('-')}`);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, migrationSource(file, name, change), { flag: 'wx' });
  try {
    await checkReach(context, unit, name, file);
  } catch (error) {
    rmSync(file);
    throw error;
  }
  return relative('.', file);
}

async function compare(source: DataSource): Promise<{ change: SchemaChange; timestamp: number }> {
  const { applied, pending } = await migrationStatus(source);
  if (pending.length > 0) {
    throw new Error(
      `a new migration would repeat ${counted(pending.length, 'pending migration')}. ` +
        `Run migration:run first`,
    );
  }
  for (const entity of source.entityMetadatas) {
    if ([DECISIONS_TABLE, IDENTITY_TABLE, JOBS_TABLE].includes(entity.tableName))
      entity.synchronize = false;
  }
  // It must sort last, also after a migration from a machine whose clock is ahead.
  const timestamp = Math.max(
    Date.now(),
    ...applied.map((name) => Number(name.slice(-13)) + 1 || 0),
  );
  return { change: await source.driver.createSchemaBuilder().log(), timestamp };
}

/** Asks TypeORM itself which units will run the new file. */
async function checkReach(
  context: Context,
  unit: UnitEntry,
  name: string,
  file: string,
): Promise<void> {
  const reaches = async (entry: UnitEntry): Promise<boolean> =>
    globsOf(entry).length > 0 && (await migrationNamesOf(entry.options)).includes(name);
  const isChosenPlace = context.flags.dir !== undefined;
  if (!(await reaches(unit))) {
    const missed = `its migrations do not include ${relative('.', file)}`;
    if (!isChosenPlace) throw new Error(`${missed}. Choose the folder with --dir`);
    context.terminal.progress(`${unit.name}: ${missed} yet. Build it, or add it to the config.`);
  }
  if (isChosenPlace) return;
  for (const other of context.units) {
    if (other === unit || !(await reaches(other))) continue;
    throw new Error(
      `unit '${other.name}' would run the new migration too. Give each unit a folder of its own, ` +
        `or, if they share one schema, use --unit and --dir`,
    );
  }
}
