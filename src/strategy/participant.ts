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

/** A unit's database as `jta` sees it. Each call takes a connection of its own, for a bounded time. */
export interface Participant {
  readonly unit: string;
  /** The random identity stored with its decision table, as last read. */
  readonly identity: string | undefined;
  /** Why it cannot prepare, if it cannot. */
  readonly whyNoPrepare: string | undefined;
  readonly isDurable: boolean;
  /** The table is there, but the unit's role may not use it. */
  readonly lacksRights: boolean;
  /** Reads the identity anew. `undefined` if there is no table that this unit may write to. */
  readIdentity(): Promise<string | undefined>;
  createTables(): Promise<void>;
  /** Whether the decision was committed. Waits for one still open, and fails if that takes long. */
  probe(id: string): Promise<boolean>;
  listDecisions(): Promise<Decision[]>;
  deleteDecisions(ids: readonly string[]): Promise<void>;
  listPrepared(): Promise<string[]>;
  finishPrepared(id: string, commit: boolean): Promise<FinishResult>;
  didCommit(receipt: string): Promise<boolean | undefined>;
}

/** What `jta` needs of the units that a transaction runs in. */
export interface Coordination {
  readonly waitTimeoutMs: number;
  report(error: unknown): void;
  /** All branches of the decision are finished, so its row can go. */
  forget(decider: Participant, id: string): void;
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
