import type { Database } from '../database';
import { openSqlite } from './dialect';
import { classifySqlite } from './errors';
import { sqliteJobs } from './jobs';
import { sqliteMaintenance } from './maintenance';
import { checkSqliteOptions, SQLITE_KEYS } from './options';
import { sqliteTables } from './two-phase';

export const sqlite: Database = {
  keys: SQLITE_KEYS,
  check: checkSqliteOptions,
  open: openSqlite,
  classify: classifySqlite,
  maintenance: sqliteMaintenance,
  tables: () => sqliteTables,
  jobs: sqliteJobs,
};
