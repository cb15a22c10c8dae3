import type { DataSource } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import type { IsolationLevel } from '../transaction/options';
import type { SendNative } from './native';
import type { QuerySql } from './query-sql';
import type { Session } from './session';
import type { Statement } from './statement';
import type { TwoPhaseDialect } from './two-phase';

/** What a dialect is told of its unit. */
export interface DialectContext {
  readonly unit: string;
  readonly dataSource: DataSource;
  readonly waitTimeoutMs: number;
  readonly preparedStatements: boolean;
}

/** What TypeORM's own runner of a database tells query subscribers. */
export interface QueryEvents {
  beginSql(isolation: IsolationLevel | undefined): readonly string[];
  /** The result of a statement that begins or ends a transaction or a savepoint. */
  resultOf?(sql: string): unknown;
  /** Absent where they are shown as they were given. */
  values?(given: readonly unknown[] | undefined): readonly unknown[];
}

/** All that differs from one database to the next, for one unit. */
export interface Dialect {
  readonly querySql: QuerySql;
  readonly events?: QueryEvents;
  /** How many connections may be open at once. */
  readonly poolSize: number;
  /** How many more may be open to replicas. */
  readonly replicaPoolSize: number;
  /** Whether everything shares one connection, which a query runner therefore must not keep. */
  readonly isShared: boolean;
  /** Whether the driver is left to judge parameters that are no array, such as `{ name }`. */
  readonly takesNamedValues?: boolean;
  /** Whether its sessions have `setLocally` and `withSettings`. */
  readonly hasLocalSettings?: boolean;
  /** The level of a transaction that asks for `wanted`, or for none. */
  isolation(wanted: IsolationLevel | undefined): IsolationLevel;
  connect(replica: boolean): MaybePromise<Session>;
  /** Opens a connection to the primary outside the pool, which `release()` closes. */
  readonly connectSpare?: () => Promise<Session>;
  /** Gives what stands in for a driver's connection, so that its statements go through `send`. */
  guard?(native: object, send: SendNative): object;
  /**
   * Runs `send`, which sends `statement`, so that the database refuses a write that the text does
   * not show. The transaction around it, if there is one, may go on writing afterwards.
   */
  sendReadOnly?<T>(
    session: Session,
    statement: Statement,
    send: () => MaybePromise<T>,
  ): MaybePromise<T>;
  /** Absent where the database cannot take part in `jta`. */
  readonly twoPhase: TwoPhaseDialect | undefined;
  /** Undoes what the dialect did to a data source that lives on. */
  close(): MaybePromise<void>;
}
