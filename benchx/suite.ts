/** What the worker needs to know of a set of workloads, and of those who run them. */
import type { DataSourceOptions } from 'typeorm';

export const POOL_SIZE = 8;

export type Database = 'postgres' | 'sqlite' | 'mariadb';

/** Empty databases on a server; none means SQLite in memory. */
export type Urls = readonly string[];

export interface Connected {
  /** Runs SQL outside the measurement, once on each database that the contender uses. */
  query(sql: string): Promise<unknown[][]>;
  close(): Promise<unknown>;
}

export interface Workload {
  /** One transaction. Rejects if its result is wrong. */
  run(caller: number): Promise<void>;
  /** After each round, outside the measurement: checks what is stored, and tidies up. */
  settle?(): Promise<void>;
}

/** Fills the contender's database, and gives the workloads by name. */
export type Suite<Contender extends Connected> = (
  contender: Contender,
  database: Database,
  callers: number,
) => Promise<Record<string, Workload>>;

export function databaseOf(url: string | undefined): Database {
  if (!url) return 'sqlite';
  return url.startsWith('postgres:') ? 'postgres' : 'mariadb';
}

export function connectionOptions(
  url: string | undefined,
  entities: DataSourceOptions['entities'],
): DataSourceOptions {
  const type = databaseOf(url);
  return type === 'sqlite'
    ? { type: 'better-sqlite3', database: ':memory:', entities }
    : { type, url, poolSize: POOL_SIZE, entities };
}

let seed = 1;
/** The same numbers in every process. */
export const below = (limit: number): number => (seed = (seed * 48_271) % 2_147_483_647) % limit;
