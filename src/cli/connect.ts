import { DataSource, type DataSourceOptions } from 'typeorm';
import { messageOf } from '../base/errors';
import { databaseOf } from '../dialect/databases';
import { SILENT } from '../dialect/query-log';
import { openingError, toDataSource } from '../seam/open-unit';
import type { Context, UnitEntry } from './command';
import { withMigrationClasses } from './globs';

/** For a command that needs none of these, so that it works on a day when they do not load. */
export const BARE = { entities: [], migrations: [], subscribers: [], cache: false };

/** Connects without doing what the unit's options ask for at start-up. */
export async function connect(context: Context, unit: UnitEntry): Promise<DataSource> {
  // TypeORM prints a failed migration's error whatever `logging` says, passwords included.
  const inert = { synchronize: false, migrationsRun: false, dropSchema: false, logger: SILENT };
  try {
    return await context.terminal.during(`${unit.name}: opening`, async () => {
      const options = await withMigrationClasses({ ...unit.options, ...inert });
      return toDataSource(options, context.settings.waitTimeoutMs).initialize();
    });
  } catch (error) {
    throw openingError(unit.name, unit.options, error);
  }
}

/** The unit, such that connecting changes nothing. A database that is yet to be made looks empty. */
export function untouched({ name, options }: UnitEntry): UnitEntry {
  return { name, options: databaseOf(options).maintenance.untouched(options) };
}

export async function inspect<T>(
  context: Context,
  unit: UnitEntry,
  work: (dataSource: DataSource) => Promise<T>,
): Promise<T> {
  const dataSource = await connect(context, untouched(unit));
  try {
    return await context.terminal.during(`${unit.name}: reading`, () => work(dataSource));
  } finally {
    await dataSource.destroy();
  }
}

/** The names of the migrations that these options lead to now. Connects to nothing. */
export async function migrationNamesOf(options: DataSourceOptions): Promise<string[]> {
  class Unconnected extends DataSource {
    async names(): Promise<string[]> {
      await this.buildMetadatas();
      return this.migrations.map((migration) => migration.name ?? migration.constructor.name);
    }
  }
  return new Unconnected({ ...options, entities: [], subscribers: [], logger: SILENT }).names();
}

/** An error as a sentence that names its unit and holds no password. */
export function problemOf({ terminal }: Context, unit: UnitEntry, error: unknown): string {
  const message = `${terminal.redact(messageOf(error))}.`;
  const isPlaced = messageOf(error).startsWith(`units.${unit.name}`);
  return isPlaced ? message : `units.${unit.name}: ${message}`;
}
