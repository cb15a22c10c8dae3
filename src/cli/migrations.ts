import { MigrationExecutor, type DataSource, type Migration, type QueryRunner } from 'typeorm';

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
    readonly source: DataSource,
    readonly runner: QueryRunner,
  ) {
    super(source, runner);
    this.transaction = source.options.migrationsTransactionMode ?? 'all';
  }

  /** Oldest first. */
  declared(): Migration[] {
    return this.getMigrations();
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
    return {
      applied,
      pending: declared.filter((migration) => !applied.includes(migration)),
      unknown: applied.filter((migration) => !declared.includes(migration)),
    };
  }
}

export async function migrationStatus(dataSource: DataSource): Promise<MigrationStatus> {
  const runner = dataSource.createQueryRunner('master');
  try {
    return await new Migrations(dataSource, runner).status();
  } finally {
    await runner.release();
  }
}
