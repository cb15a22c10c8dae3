import { existsSync, realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { DataSource, type DataSourceOptions, type QueryRunner } from 'typeorm';
import { codeOf } from '../error-kind';
import type { Maintenance, MigrationLock } from '../maintenance';
import { brokenReferences, guardMigration } from './rebuilds';

type SqliteOptions = Extract<DataSourceOptions, { type: 'better-sqlite3' }>;

const MEMORY = ':memory:';
const NO_RIVAL: MigrationLock = {
  tryAcquire: () => Promise.resolve(true),
  release: () => Promise.resolve(),
};

function missingFile({ database, fileMustExist }: SqliteOptions): string | undefined {
  return database === MEMORY || fileMustExist || existsSync(database)
    ? undefined
    : resolve(database);
}

/** TypeORM changes a table by dropping it and making it again. */
export async function whyNotInTransaction(runner: QueryRunner): Promise<string | undefined> {
  const [setting] = (await runner.query('PRAGMA foreign_keys')) as [{ foreign_keys: unknown }];
  if (!Number(setting.foreign_keys)) return undefined;
  return 'SQLite cannot switch foreign keys off there, so changing a table would delete the rows that refer to it';
}

export const sqliteMaintenance: Maintenance = {
  whyNotInTransaction,
  guardMigration,
  brokenReferences,
  rollsBackDdl: true,
  missingFile,
  untouched: (options: SqliteOptions) => ({
    ...options,
    enableWAL: false,
    // Opening a file creates it.
    ...(missingFile(options) && { database: MEMORY, readonly: false }),
  }),

  /**
   * A transaction on an empty file beside the database, since the database's own lock ends with each
   * commit. The file stays: deleting it would let two processes lock two different files.
   */
  async migrationLock(options: SqliteOptions) {
    const { type, database, nativeBinding } = options;
    const driver: unknown = options.driver;
    if (database === MEMORY) return NO_RIVAL;
    const file = `${existsSync(database) ? realpathSync(database) : database}-migration-lock`;
    const holder = new DataSource({ type, database: file, driver, nativeBinding, timeout: 0 });
    await holder.initialize();
    return {
      async tryAcquire() {
        try {
          // With a journal on disk, a killed process would leave that behind.
          await holder.query('PRAGMA journal_mode = MEMORY');
          await holder.query('BEGIN IMMEDIATE');
          return true;
        } catch (error) {
          if (codeOf(error) === 'SQLITE_BUSY') return false;
          throw error;
        }
      },
      release: () => holder.destroy(),
    };
  },
};
