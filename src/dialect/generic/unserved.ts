const STATELESS = 'the Data API has no connection to hold, cancel or discard';
const EMBEDDED = 'it shares one connection in a runtime that has no AsyncLocalStorage';

/** TypeORM's types on which the guarantees cannot be kept, and why. */
export const UNSERVED: ReadonlyMap<string, string> = new Map([
  ['mongodb', 'its TypeORM driver has no transactions'],
  ['spanner', 'it has no savepoints'],
  ['sap', 'its TypeORM driver has no savepoints'],
  ['cockroachdb', 'its TypeORM driver replays statements after a conflict, with stale values'],
  ['mssql', 'its TypeORM driver keeps no connection outside a transaction'],
  ['oracle', 'its TypeORM driver does not show when a statement has committed the transaction'],
  ['aurora-mysql', `${STATELESS}. Connect with type 'mysql'`],
  ['aurora-postgres', `${STATELESS}. Connect with type 'postgres'`],
  ['sqljs', `it does not show when SQLite has ended a transaction. Use 'better-sqlite3'`],
  ...['capacitor', 'cordova', 'expo', 'nativescript', 'react-native'].map(
    (type) => [type, EMBEDDED] as const,
  ),
]);
