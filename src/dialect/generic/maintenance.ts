import type { DataSourceOptions } from 'typeorm';
import type { Maintenance } from '../maintenance';
import { whyNotInTransaction } from '../sqlite/maintenance';
import { brokenReferences, guardMigration } from '../sqlite/rebuilds';

export const serverMaintenance: Maintenance = {
  rollsBackDdl: false,
  untouched: (options) => options,
};

export const sqlite3Maintenance: Maintenance = {
  ...serverMaintenance,
  rollsBackDdl: true,
  whyNotInTransaction,
  guardMigration,
  brokenReferences,
};

export const sqljsMaintenance: Maintenance = {
  ...sqlite3Maintenance,
  untouched: (options) => ({ ...options, autoSave: false }) as DataSourceOptions,
};
