import type { DataSource } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { MaybePromise } from '../base/maybe-promise';
import type { DecisionTables } from './decision-tables';
import type { Dialect, DialectContext } from './dialect';
import { openGeneric } from './mysql/old-dialect';
import { openMysql } from './mysql/dialect';
import { checkMysqlOptions, MYSQL_KEYS, withMysqlDefaults } from './mysql/options';
import { PLAIN_DATABASES } from './generic/database';
import { openPostgres, postgresSchema } from './postgres/dialect';
import { checkPostgresOptions, POSTGRES_KEYS, withPostgresDefaults } from './postgres/options';
import { postgresTables } from './postgres/two-phase';
import { openSqlite, sqliteTables } from './sqlite/dialect';
import { checkSqliteOptions, SQLITE_KEYS } from './sqlite/options';

export type UnitOptions = Record<string, unknown>;

/** What is known of a kind of database before a unit is open. */
export interface DatabaseKind {
  /** Its options beyond those of every TypeORM driver. */
  readonly keys: readonly string[];
  /** Each problem begins with the option's name. */
  check(options: UnitOptions): string[];
  withDefaults?(options: UnitOptions, waitTimeoutMs: number): UnitOptions;
  open(context: DialectContext): MaybePromise<Dialect>;
  tables?(dataSource: DataSource): DecisionTables;
}

const MYSQL: DatabaseKind = {
  keys: MYSQL_KEYS,
  check: checkMysqlOptions,
  withDefaults: withMysqlDefaults,
  open: async (context) => openGeneric(context, await openMysql(context.dataSource)),
};

/** By TypeORM's `type`. */
export const DATABASES: ReadonlyMap<string, DatabaseKind> = new Map<string, DatabaseKind>([
  [
    'postgres',
    {
      keys: POSTGRES_KEYS,
      check: checkPostgresOptions,
      withDefaults: withPostgresDefaults,
      open: openPostgres,
      tables: (dataSource) => postgresTables(postgresSchema(dataSource)),
    },
  ],
  [
    'better-sqlite3',
    { keys: SQLITE_KEYS, check: checkSqliteOptions, open: openSqlite, tables: () => sqliteTables },
  ],
  ['mysql', MYSQL],
  ['mariadb', MYSQL],
  ...PLAIN_DATABASES,
]);

export function databaseOf({ options: { type } }: DataSource): DatabaseKind {
  const kind = DATABASES.get(type);
  if (!kind) throw new ConfigurationError(`The database type '${type}' is not supported.`);
  return kind;
}
