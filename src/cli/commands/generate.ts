import type { DataSource } from 'typeorm';
import { DECISIONS_TABLE, IDENTITY_TABLE } from '../../dialect/decision-tables';
import { JOBS_TABLE } from '../../dialect/job-table';
import { counted, UsageError, type Context, type Outcome, type UnitEntry } from '../command';
import { inspect, problemOf } from '../connect';
import { missesOf } from '../globs';
import type { SchemaChange } from '../migration-source';
import { migrationStatus } from '../migrations';
import { titleOf, writeMigration } from '../new-migration';

export async function generate(context: Context): Promise<Outcome> {
  const title = titleOf(context, 'schema');
  if (context.flags.dir !== undefined && context.chosen.length > 1) {
    throw new UsageError('--dir needs one --unit: each unit has migrations of its own.');
  }
  const units: { unit: string; file: string | null }[] = [];
  const problems: string[] = [];
  for (const unit of context.chosen) {
    try {
      units.push({ unit: unit.name, file: await generateFor(context, unit, title) });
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
  const { change, applied } = await inspect(context, unit, (source) =>
    compare(context, unit, source),
  );
  return change.upQueries.length > 0 ? writeMigration(context, unit, title, applied, change) : null;
}

async function compare(
  context: Context,
  unit: UnitEntry,
  source: DataSource,
): Promise<{ change: SchemaChange; applied: string[] }> {
  const [miss] = await missesOf(unit.options, 'entities');
  if (miss) throw new Error(miss);
  const { applied, pending } = await migrationStatus(context, unit, source);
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
  return { change: await source.driver.createSchemaBuilder().log(), applied };
}
