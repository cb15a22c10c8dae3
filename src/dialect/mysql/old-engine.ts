import type { QueryResult, QueryRunner } from 'typeorm';
import type { IsolationLevel } from '../../transaction/options';

/** What a statement may do to the transaction that it runs in, as far as its text shows. */
export type Effect =
  | 'none'
  /** The database commits before it runs it. */
  | 'commits'
  /** As `commits`, and beginning again would undo the statement. */
  | 'excludes'
  /** It runs other statements, or is not known. */
  | 'unknown';

/** What the guarantees need of one unit's database, and TypeORM's query runner does not offer. */
export interface Engine {
  readonly poolSize: number;
  readonly replicaPoolSize: number;
  readonly defaultIsolation: IsolationLevel;
  /** Makes the next transaction read-only. */
  readonly readOnlySql: string;
  /** Bounds the connection's waits for locks, until `unboundLockWaitsSql`. */
  boundLockWaitsSql(ms: number): string;
  readonly unboundLockWaitsSql: string;
  isLockTimeout(error: unknown): boolean;
  /** Whether a `COMMIT` that fails with this has certainly stored nothing. */
  isRefusedCommit(error: unknown): boolean;
  /** Takes charge of a runner, and of the driver's connection that it has obtained. */
  link(runner: QueryRunner, native: unknown): Link;
}

/** One connection. Whatever waits for it fails when it is lost or destroyed. */
export interface Link {
  readonly native: unknown;
  readonly isBroken: boolean;
  /** As the database last reported it. */
  readonly inTransaction: boolean;
  /** Readies a connection that is new. */
  setUp(): Promise<void>;
  effectOf(sql: string): Effect;
  /** Fails with the driver's own error. Either way `inTransaction` is up to date afterwards. */
  send(sql: string, values?: readonly unknown[], asArrays?: boolean): Promise<QueryResult>;
  stream(sql: string, values: unknown[] | undefined): ReturnType<QueryRunner['stream']>;
  /** Waits for what the connection has yet to finish, such as the rest of a stream. */
  idle(): Promise<void> | undefined;
  /** Asks the database whether a transaction is open. */
  refresh(): Promise<void>;
  blocks(waiter: this): Promise<boolean>;
  cancel(): void;
  destroy(): void;
  /** Discards the connection if it is not clean. */
  release(): void;
}
