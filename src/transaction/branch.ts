import type { MaybePromise } from '../base/maybe-promise';
import type { Level } from './level';
import type { IsolationLevel } from './options';

export type BranchState =
  | 'open'
  | 'prepared'
  | 'committed'
  | 'rolled-back'
  /** The answer to `COMMIT` was lost, or a statement ended the transaction behind our back. */
  | 'unknown'
  /** It wrote nothing, so how it ends has no bearing on the outcome. */
  | 'dropped';

/** What the state machine needs of one unit's part in a transaction. */
export interface EnlistedBranch {
  readonly unit: string;
  readonly state: BranchState;
  /** The level that the database really gives, which may be stronger than the one asked for. */
  readonly isolation: IsolationLevel;
  check(): MaybePromise<void>;
  commit(): MaybePromise<void>;
  /** Stops what is running and undoes the work. Never fails: a lost connection undoes it too. */
  rollback(): MaybePromise<void>;
  releaseSavepoint(level: Level): MaybePromise<void>;
  rollbackToSavepoint(level: Level): MaybePromise<void>;
  /** Gives the connection back, with a promise if it has to be cleaned first. Safe to call twice. */
  release(): MaybePromise<void>;
}
