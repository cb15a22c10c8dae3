import type { DataSourceOptions } from 'typeorm';
import type { Maintenance } from '../maintenance';

export const serverMaintenance: Maintenance = {
  rollsBackDdl: false,
  untouched: (options) => options,
};

export const sqlite3Maintenance: Maintenance = { ...serverMaintenance, rollsBackDdl: true };

export const sqljsMaintenance: Maintenance = {
  rollsBackDdl: true,
  untouched: (options) => ({ ...options, autoSave: false }) as DataSourceOptions,
};
