import type { DataSourceOptions, QueryRunner } from 'typeorm';

/** Held by one process at a time, and never beyond that process's death. */
export interface MigrationLock {
  tryAcquire(): Promise<boolean>;
  /** Safe to call whether or not the lock was acquired. */
  release(): Promise<void>;
}

/** A foreign key of the table `child` names a table `parent` that does not exist. */
export interface BrokenReference {
  readonly child: string;
  readonly parent: string;
}

/** What migrations and the `typeorm-units` command need to know of a kind of database. */
export interface Maintenance {
  readonly rollsBackDdl: boolean;
  /** Options with which connecting changes nothing. */
  untouched(options: DataSourceOptions): DataSourceOptions;
  /** Why the transaction that `runner` is in makes a change of the schema unsafe, if it does. */
  whyNotInTransaction?(runner: QueryRunner): Promise<string | undefined>;
  /** Runs a migration's `up` or `down`, where TypeORM's way to change a table needs help. */
  guardMigration?<T>(runner: QueryRunner, step: () => Promise<T>): Promise<T>;
  /** Where the database allows them. */
  brokenReferences?(runner: QueryRunner): Promise<BrokenReference[]>;
  /** The database's file, if connecting would have to create it. */
  missingFile?(options: DataSourceOptions): string | undefined;
  /** `runner` opens the unit, and gives the connection that will run the migrations. */
  migrationLock?(
    options: DataSourceOptions,
    runner: () => Promise<QueryRunner>,
  ): Promise<MigrationLock>;
}
