import type { MaybePromise } from '../base/maybe-promise';
import type { FinishResult } from '../strategy/participant';
import type { DecisionTables } from './decision-tables';
import type { Session } from './session';

/** What `jta` needs of a database, beyond ordinary transactions. */
export interface TwoPhaseDialect {
  readonly tables: DecisionTables;
  /** Whether a commit outlives the process. */
  readonly isDurable: boolean;
  /** Present even where preparing is switched off: another process may have seen it on. */
  readonly preparing: Preparing | undefined;
  /** Why it cannot prepare, if it cannot. */
  readonly whyNoPrepare: string | undefined;
  /** Absent where a commit never waits for a standby. */
  readonly replication?: Replication;
  hasWritten(session: Session): MaybePromise<boolean>;
}

export interface Replication {
  /** Whether the server names synchronous standbys at this moment. */
  isSynchronous(session: Session): Promise<boolean>;
  /** Makes the commit of the open transaction wait for them, whatever the connection's settings. */
  demand(session: Session): Promise<void>;
}

export interface Preparing {
  currentRole(session: Session): Promise<string>;
  /**
   * Only `role` will be able to finish it. Gives a receipt for `didCommit`, or `undefined` if the
   * database rolled back instead.
   */
  prepare(session: Session, id: string, role: string): Promise<string | undefined>;
  finish(session: Session, id: string, commit: boolean): Promise<FinishResult>;
  /** The ids of the prepared transactions in this database, whoever made them. */
  list(session: Session): Promise<string[]>;
  /** How a prepared transaction that is gone has ended, if the database still knows. */
  didCommit(session: Session, receipt: string): Promise<boolean | undefined>;
}
