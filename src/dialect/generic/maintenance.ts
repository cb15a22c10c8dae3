import type { DataSourceOptions } from 'typeorm';
import type { Maintenance } from '../maintenance';
import { whyNotInTransaction } from '../sqlite/maintenance';

export const serverMaintenance: Maintenance = {
  rollsBackDdl: false,
  untouched: (options) => options,
};

export const sqlite3Maintenance: Maintenance = {
  ...serverMaintenance,
  rollsBackDdl: true,
  whyNotInTransaction,
};

export const sqljsMaintenance: Maintenance = {
  ...sqlite3Maintenance,
  untouched: (options) => ({ ...options, autoSave: false }) as DataSourceOptions,
};
