import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import type { IsolationLevel } from '../transaction/options';
import type { Result, Statement } from './statement';

/** Run-time parameters by name, in the order in which they are set. `null` gives one its default. */
export type LocalSettings = ReadonlyMap<string, string | null>;

export interface BeginOptions {
  readonly isolation: IsolationLevel | undefined;
  readonly readOnly: boolean;
  /** The commit may be a decision that other databases rely on. */
  readonly mayDecide: boolean;
  /** A query runner began it, as migrations do, so a schema change may commit it in parts. */
  readonly isManual?: boolean;
  /** They hold until the transaction ends. Given only where the dialect `hasLocalSettings`. */
  readonly settings?: LocalSettings | undefined;
}

/** A connection's place among those that may wait for each other's locks. */
export interface LockView {
  /** The same for all connections to one database, whichever unit has opened them. */
  readonly database: unknown;
  /** The server's number for the connection, unless a pooler hides it. */
  readonly id: number | undefined;
  /**
   * The connections that the running statement waits for, directly or not, asked from outside the
   * pool. Gives `undefined` if it may be waiting, and nobody can say for whom. Never fails.
   */
  blockers(): Promise<readonly number[] | undefined>;
  /** The same for the connection `id`, asked on this one, which must be idle in a transaction. */
  blockersOf?(id: number): Promise<readonly number[] | undefined>;
}

/**
 * One connection. The caller sends one thing at a time. A step that returns at once may have been
 * put off until the next statement, and then fails with it.
 */
export interface Session {
  /** The driver's own connection. */
  readonly native: unknown;
  /** As the database last reported it, counting a `BEGIN` that is yet to be sent. */
  readonly inTransaction: boolean;
  /** The connection is lost, and with it any transaction. */
  readonly isBroken: boolean;
  /** One of the application's own statements has committed the transaction. */
  readonly wasCommittedByStatement: boolean;
  /** A schema change has committed part of a manual transaction, and the rest went on in a new one. */
  readonly isPartlyCommitted?: boolean;

  /** A failure has left the transaction unable to run any statement until it is rewound. */
  readonly isAborted?: boolean;

  execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): MaybePromise<Result>;
  /** Runs a fixed write once for each of the values, in one round trip. It stops at a failure. */
  executeEach?(statement: Statement, each: readonly (readonly unknown[])[]): Promise<Result[]>;
  stream(sql: string, values: unknown[] | undefined, runner: QueryRunner): Promise<Readable>;

  /** Calls `use`, which sends `statement` on the driver's own connection, and sees it to its end. */
  sendNative?<T>(statement: Statement, use: (native: unknown) => MaybePromise<T>): Promise<T>;
  /** Undoes an aborted transaction's work since `savepoint`, or all of it, and stays in it. */
  rewind?(savepoint: string | undefined): Promise<void>;

  /** Sets them until the transaction that has begun ends, or a savepoint before this is undone. */
  setLocally?(settings: LocalSettings): void;
  /** Runs `send`, which sends `statement` outside our transactions, with `settings` for it alone. */
  withSettings?<T>(
    settings: LocalSettings,
    statement: Statement,
    send: () => MaybePromise<T>,
  ): MaybePromise<T>;

  /** Bounds each wait for a lock in the transaction that is about to begin, or has begun. */
  boundLockWaits(ms: number): void;
  begin(options: BeginOptions): MaybePromise<void>;
  /** Sends what was put off. */
  flush(): MaybePromise<void>;
  savepoint(name: string): MaybePromise<void>;
  releaseSavepoint(name: string): MaybePromise<void>;
  /** Releases the savepoint too. */
  rollbackToSavepoint(name: string): MaybePromise<void>;
  checkConstraints(): MaybePromise<void>;
  /** Gives false if the database rolled back instead, without calling that an error. */
  commit(): MaybePromise<boolean>;
  /** Whether a commit that failed with `error` may have been stored all the same. */
  leavesOutcomeUnknown(error: unknown): boolean;
  rollback(): MaybePromise<void>;

  /** Absent where its statements never wait for another connection of this process. */
  readonly locks?: LockView | undefined;
  /** Takes back all that has been set on the connection, or sees to it that it is discarded. */
  reset?(): Promise<void>;
  /** Asks the database to fail the running statement. */
  cancel(): void;
  /** Gives up on the connection, which fails whatever is waiting for it. */
  destroy(): void;
  /** Returns the connection to the driver, or discards it if it is not clean. */
  release(): void;
}
