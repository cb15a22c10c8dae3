import type { MaybePromise } from '../base/maybe-promise';
import type { BranchState } from '../transaction/branch';
import type { Branch } from '../transaction/strategy';

/** A row of the decision table. Once it is committed, so is the transaction. */
export interface Decision {
  readonly id: string;
  /** The units that prepare. A branch's position here is the last part of its id. */
  readonly participants: readonly { readonly unit: string; readonly identity: string }[];
}

export type FinishResult =
  | 'finished'
  /** No branch has that id: someone else has finished it, or it was never prepared. */
  | 'gone'
  /** Someone else is finishing it right now. */
  | 'busy';

/**
 * A unit's database as `jta` sees it. Each call takes a connection of its own, for a bounded time.
 *
 * A primary shows changes that its synchronous standby lacks, and that a failover would undo. An
 * answer is _confirmed_ if the standby has all that it rests on. A call that waits for the standby
 * in vain fails with `OutcomeUnknownError`.
 */
export interface Participant {
  readonly unit: string;
  /** The random identity stored with its decision table, as last read. */
  readonly identity: string | undefined;
  /** Why it cannot prepare, if it cannot. */
  readonly whyNoPrepare: string | undefined;
  readonly isDurable: boolean;
  /** The table is there, but the unit's role may not use it. */
  readonly lacksRights: boolean;
  /** A failover may still take the tables away, and the identity with them. */
  readonly hasUnconfirmedTables?: boolean;
  /** Reads the identity anew. `undefined` if there is no table that this unit may write to. */
  readIdentity(): Promise<string | undefined>;
  /** Makes them if they are missing, and confirms them, for which it waits `waitMs` at most. */
  createTables(waitMs?: number): Promise<void>;
  /** Whether the decision was committed, confirmed. Fails if one that is still open takes long. */
  probe(id: string): Promise<boolean>;
  listDecisions(): Promise<Decision[]>;
  deleteDecisions(ids: readonly string[]): Promise<void>;
  listPrepared(options?: { confirmed: boolean }): Promise<string[]>;
  finishPrepared(id: string, commit: boolean): Promise<FinishResult>;
  didCommit(receipt: string): Promise<boolean | undefined>;
}

/** A decision whose branches were all seen to end. */
export interface Finished {
  readonly id: string;
  readonly decider: Participant;
  /** Every unit that may have held one of its branches. */
  readonly followers: readonly Participant[];
}

/** What `jta` needs of the units that a transaction runs in. */
export interface Coordination {
  readonly waitTimeoutMs: number;
  report(error: unknown): void;
  /** Deletes the decision's row, later. */
  forget(decision: Finished): void;
  /** Something is left for recovery, which should not wait for its timer. */
  recoverSoon(): void;
}

export interface TwoPhaseBranch extends Branch {
  state: BranchState;
  /** Names the transaction in messages. */
  readonly label: string;
  readonly participant: Participant;
  readonly coordination: Coordination;
  hasWritten(): MaybePromise<boolean>;
  recordDecision(decision: Decision): MaybePromise<void>;
  /** Gives a receipt for `didCommit`. If it fails, `state` says whether it may be prepared. */
  prepare(id: string): Promise<string>;
  /** On the branch's own connection while it has a sound one, and else on another. */
  finishPrepared(id: string, commit: boolean): Promise<FinishResult>;
  rollback(): MaybePromise<void>;
  release(): void;
}
