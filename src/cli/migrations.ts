import {
  MigrationExecutor,
  type DataSource,
  type Migration,
  type MigrationInterface,
  type QueryRunner,
} from 'typeorm';
import type { Context, UnitEntry } from './command';
import { checkIndex } from './migration-index';

export interface MigrationStatus {
  /** In the order in which they ran. */
  readonly applied: string[];
  readonly pending: string[];
  /** Applied, but not among the unit's migrations. */
  readonly unknown: string[];
}

/** TypeORM's executor, with a status that only reads: in 0.3 its own would make the table. */
export class Migrations extends MigrationExecutor {
  constructor(
    private readonly context: Context,
    private readonly unit: UnitEntry,
    readonly source: DataSource,
    readonly runner: QueryRunner,
  ) {
    super(source, runner);
    this.transaction = source.options.migrationsTransactionMode ?? 'all';
    this.fake = context.flags.fake ?? false;
  }

  /** Oldest first. */
  declared(): Migration[] {
    return this.getMigrations();
  }

  /** Puts `step` in the place of one method. In 0.3 units share an instance, so that is not touched. */
  replace(migration: Migration, direction: 'up' | 'down', step: () => Promise<void>): void {
    const { name, instance } = migration;
    const { migrations } = this.source;
    const copy = Object.create(instance!, {
      name: { value: name },
      [direction]: { value: step },
    }) as MigrationInterface;
    migrations[migrations.indexOf(instance!)] = copy;
  }

  /** Says whether a migration had left a transaction open, with TypeORM's own inside or around it. */
  async rollBackLeftovers(): Promise<boolean> {
    const wasActive = this.runner.isTransactionActive;
    while (this.runner.isTransactionActive) await this.runner.rollbackTransaction();
    return wasActive;
  }

  async status(): Promise<MigrationStatus> {
    const { driver, options } = this.source;
    const { schema } = driver.options as { schema?: string };
    const name = options.migrationsTableName ?? 'migrations';
    const hasTable = await this.runner.hasTable(
      driver.buildTableName(name, schema, driver.database),
    );
    const rows = hasTable ? await this.loadExecutedMigrations(this.runner) : [];
    const applied = rows.map((row) => row.name).reverse();
    const declared = this.declared().map((migration) => migration.name);
    checkIndex(this.context, this.unit, declared);
    return {
      applied,
      pending: declared.filter((migration) => !applied.includes(migration)),
      unknown: applied.filter((migration) => !declared.includes(migration)),
    };
  }
}

export async function migrationStatus(
  context: Context,
  unit: UnitEntry,
  dataSource: DataSource,
): Promise<MigrationStatus> {
  const runner = dataSource.createQueryRunner('master');
  try {
    return await new Migrations(context, unit, dataSource, runner).status();
  } finally {
    await runner.release();
  }
}
