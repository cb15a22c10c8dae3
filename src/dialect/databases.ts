import type { DataSourceOptions } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { Database } from './database';
import { GENERIC_DATABASES } from './generic/database';
import { mysql } from './mysql/database';
import { postgres } from './postgres/database';
import { sqlite } from './sqlite/database';

/** By TypeORM's `type`. */
export const DATABASES: ReadonlyMap<string, Database> = new Map([
  ['postgres', postgres],
  ['better-sqlite3', sqlite],
  ['mysql', mysql],
  ['mariadb', mysql],
  ...GENERIC_DATABASES,
]);

export function databaseOf({ type }: DataSourceOptions): Database {
  const database = DATABASES.get(type);
  if (!database) throw new ConfigurationError(`The database type '${type}' is not supported.`);
  return database;
}

const STATELESS = 'the Data API has no connection to hold, cancel or discard';
const EMBEDDED = 'it shares one connection in a runtime that has no AsyncLocalStorage';

/** TypeORM's types on which the guarantees cannot be kept, and why. */
export const UNSERVED: ReadonlyMap<string, string> = new Map([
  ['mongodb', 'its TypeORM driver has no transactions'],
  ['spanner', 'it has no savepoints'],
  [
    'mssql',
    'its TypeORM driver keeps no connection outside a transaction, and any batch may commit unseen',
  ],
  ['aurora-mysql', `${STATELESS}. Connect with type 'mysql'`],
  ['aurora-postgres', `${STATELESS}. Connect with type 'postgres'`],
  ...['capacitor', 'cordova', 'expo', 'nativescript', 'react-native'].map(
    (type) => [type, EMBEDDED] as const,
  ),
]);
