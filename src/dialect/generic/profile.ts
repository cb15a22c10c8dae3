import type { QueryResult, QueryRunner } from 'typeorm';
import type { IsolationLevel } from '../../transaction/options';
import type { QuerySql } from '../query-sql';
import type { Ask } from '../sqlite/violations';
import type { Statement } from '../statement';

/** What a generic session must be told of a database, since TypeORM's runner does not show it. */
export interface Profile {
  readonly querySql: QuerySql;
  /** Absent where there is one connection, which everything shares. */
  readonly defaultPoolSize?: number;
  /** The default comes first. A database that has only `SERIALIZABLE` gives it to every caller. */
  readonly levels: readonly [IsolationLevel, ...IsolationLevel[]];
  readonly savepoints: 'released' | 'never released' | 'none';
  /** Whether releasing a runner is safe even if its transaction could not be rolled back. */
  readonly rollsBackOnRelease?: boolean;
  /** Members that the runners see in place of the driver's own. */
  readonly driverView?: object;
  /** Whether the statement certainly commits nothing in a transaction. */
  isContained(statement: Statement): boolean;
  /** Fails, or gives true, if a deferred constraint is violated. */
  hasViolations?(ask: Ask): Promise<boolean>;
  /** Whether a `COMMIT` that fails with this has certainly stored nothing. */
  isRefusedCommit(error: unknown): boolean;
  /** Whether a `ROLLBACK` that fails with this had nothing left to undo. */
  isNeedlessRollback?(error: unknown): boolean;
  /** Completes the result of an `INSERT`, before anything else is sent. */
  afterInsert?(result: QueryResult, runner: QueryRunner): Promise<void>;
  /** Stores what has been committed, where committing does not. */
  save?(): Promise<void>;
  /** Hears of each connection that is taken, and is given a way to ask what it is doing. */
  onConnect?(native: unknown, isInTransaction: () => boolean): void;
  close?(): void;
}

export function levelFor({ levels }: Profile, wanted: IsolationLevel | undefined): IsolationLevel {
  return levels[0] === 'SERIALIZABLE' ? levels[0] : (wanted ?? levels[0]);
}
