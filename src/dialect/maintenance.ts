import type { DataSourceOptions, QueryRunner } from 'typeorm';
import { mysqlMaintenance } from './mysql/maintenance';
import { postgresMaintenance } from './postgres/maintenance';
import { sqliteMaintenance } from './sqlite/maintenance';

/** Held by one process at a time, and never beyond that process's death. */
export interface MigrationLock {
  tryAcquire(): Promise<boolean>;
  /** Safe to call whether or not the lock was acquired. */
  release(): Promise<void>;
}

/** What the `typeorm-units` command needs to know of a kind of database. */
export interface Maintenance {
  readonly rollsBackDdl: boolean;
  /** Options with which connecting changes nothing. */
  untouched(options: DataSourceOptions): DataSourceOptions;
  /** The database's file, if connecting would have to create it. */
  missingFile?(options: DataSourceOptions): string | undefined;
  /** `runner` opens the unit, and gives the connection that will run the migrations. */
  migrationLock?(
    options: DataSourceOptions,
    runner: () => Promise<QueryRunner>,
  ): Promise<MigrationLock>;
}

const BY_TYPE = new Map<string, Maintenance>([
  ['postgres', postgresMaintenance],
  ['better-sqlite3', sqliteMaintenance],
  ['sqlite', { rollsBackDdl: true, untouched: (options) => options }],
  [
    'sqljs',
    { rollsBackDdl: true, untouched: (o) => ({ ...o, autoSave: false }) as DataSourceOptions },
  ],
  ['mysql', mysqlMaintenance],
  ['mariadb', mysqlMaintenance],
]);

const OTHER: Maintenance = { rollsBackDdl: false, untouched: (options) => options };

export function maintenanceOf({ type }: DataSourceOptions): Maintenance {
  return BY_TYPE.get(type) ?? OTHER;
}
