import { callSite } from '../base/call-site';
import {
  TransactionStateError,
  type TransactionEndedError,
  type TransactionRolledBackError,
} from '../base/errors';
import { ignore, type MaybePromise } from '../base/maybe-promise';
import { warnOnce } from '../base/report';
import { endedError, rolledBackError, type Failure } from './level-errors';
import type { Outcome } from './transaction';

export type LevelState = 'active' | 'committing' | 'committed' | 'rolled-back';

/** The legal transitions. Only a savepoint goes straight from active to committed. */
const NEXT: Record<LevelState, readonly LevelState[]> = {
  active: ['committing', 'committed', 'rolled-back'],
  committing: ['committed', 'rolled-back'],
  committed: [],
  'rolled-back': [],
};

/** What a level knows of its transaction. */
export interface LevelOwner {
  readonly name: string;
  readonly waitTimeoutMs: number;
}

/**
 * A transaction, or one of its savepoints: work that is kept or undone as one. It sends nothing.
 * It is told of each event through the method of that name, and changes in no other way.
 */
export class Level<Owner extends LevelOwner = LevelOwner> {
  readonly root: Level<Owner> = this;
  /** How many savepoints deep it is. */
  readonly depth: number = 0;
  #state: LevelState = 'active';
  #failure: Failure | undefined;
  /** The unit on which all its failures lie, if there is one. */
  #failedOn: string | undefined;
  /** Set by a failed statement, after which PostgreSQL runs no other; so neither does SQLite. */
  #blockedBy: Level<Owner> | undefined;
  /** The savepoint whose rollback has undone this one. */
  #undoneBy: Level<Owner> | undefined;
  /** Once released: a level further out that has taken over its changes. */
  #releasedTo: Level<Owner> | undefined;
  /** The savepoints in it that are active. They are told of its fate, so none has to look outwards. */
  #inner: Set<Level<Owner>> | undefined;
  /** An ancestor, chosen so that any other is reached in a logarithmic number of steps. */
  readonly #shortcut: Level<Owner> = this;
  #isRollbackRequested = false;
  #hasBodyReturned = false;
  #holdsForeignWrites = false;
  #endCause: unknown;
  #ending: MaybePromise<void> = undefined;
  #inFlight = 0;
  #activity = 0;
  #openRunners = 0;
  /** Rejects the wait that the owner is in. */
  #interrupt: ((error: unknown) => void) | undefined;
  /** Wakes a commit that waits for work in flight. */
  #wake: (() => void) | undefined;

  constructor(
    readonly transaction: Owner,
    readonly parent: Level<Owner> | undefined,
    readonly name: string,
    /** Set for a manual savepoint: a query runner's, which has no call and covers this unit alone. */
    readonly runnerUnit?: string,
  ) {
    if (!parent) return;
    this.root = parent.root;
    this.depth = parent.depth + 1;
    const far = parent.#shortcut;
    const isEven = parent.depth - far.depth === far.depth - far.#shortcut.depth;
    this.#shortcut = isEven ? far.#shortcut : parent;
    this.#blockedBy = parent.#blockedBy;
    (parent.#inner ??= new Set()).add(this);
  }

  get state(): LevelState {
    return this.#state;
  }

  /** The first one. */
  get failure(): Failure | undefined {
    return this.#failure;
  }

  get failedOn(): string | undefined {
    return this.#failedOn;
  }

  /** The owner asked for the rollback, and needs no error to learn of it. */
  get isRollbackRequested(): boolean {
    return this.#isRollbackRequested;
  }

  get hasBodyReturned(): boolean {
    return this.#hasBodyReturned;
  }

  /** Work of another level has run inside this manual savepoint. */
  get holdsForeignWrites(): boolean {
    return this.#holdsForeignWrites;
  }

  /** Why it did not commit. */
  get endCause(): unknown {
    return this.#endCause;
  }

  /** The rollback, for those who come while it runs. */
  get ending(): MaybePromise<void> {
    return this.#ending;
  }

  /** Statements, writes, joined calls and savepoints that have begun and not ended. */
  get inFlight(): number {
    return this.#inFlight;
  }

  /** How many have ever begun. */
  get activity(): number {
    return this.#activity;
  }

  /** Whether a query runner that is not known to be released may be about to send a statement. */
  get hasOpenRunners(): boolean {
    return this.#openRunners > 0;
  }

  /** Where its work goes now: for a released savepoint, the level that took over its changes. */
  get effective(): Level<Owner> {
    if (!this.#releasedTo) return this;
    let level = this as Level<Owner>;
    // Halving the path keeps the next look short.
    while (level.#releasedTo) {
      level = level.#releasedTo = level.#releasedTo.#releasedTo ?? level.#releasedTo;
    }
    return level;
  }

  /** The level whose end has ended this one, if any. */
  get ended(): Level<Owner> | undefined {
    return this.effective.#undoneBy ?? (this.root.#state === 'active' ? undefined : this.root);
  }

  /** The level whose failed statement stops this one's statements, if any. */
  get blocked(): Level<Owner> | undefined {
    return this.effective.#blockedBy;
  }

  get label(): string {
    const transaction = `transaction '${this.transaction.name}'`;
    return this.parent ? `savepoint '${this.name}' of ${transaction}` : transaction;
  }

  covers(unit: string | undefined): boolean {
    return this.runnerUnit === undefined || unit === undefined || this.runnerUnit === unit;
  }

  isWithin(other: Level): boolean {
    let level = this as Level<Owner>;
    while (level.depth > other.depth) {
      level = level.#shortcut.depth < other.depth ? level.parent! : level.#shortcut;
    }
    return level === other;
  }

  workStarted(): void {
    this.#inFlight++;
    this.#activity++;
  }

  workEnded(): void {
    if (--this.#inFlight === 0) this.#wake?.();
  }

  runnerOpened(): void {
    this.#openRunners++;
  }

  runnerReleased(): void {
    this.#openRunners--;
  }

  foreignWriteRan(): void {
    this.#holdsForeignWrites = true;
  }

  bodyReturned(): void {
    this.#hasBodyReturned = true;
  }

  rollbackRequested(): void {
    this.#isRollbackRequested = true;
    this.#wake?.();
  }

  /** `unit` is given if all that the failed work has done lies there. */
  failed(what: string, error: unknown, unit?: string): void {
    this.#failedOn = !this.#failure || this.#failedOn === unit ? unit : undefined;
    this.#failure ??= { what, error };
    this.#wake?.();
  }

  statementFailed(unit: string, error: unknown): void {
    this.#block();
    this.failed(`a statement on unit '${unit}' failed`, error, unit);
  }

  /** The application has sent `SAVEPOINT`. A rollback to that would not undo an earlier failure. */
  savepointSent(): void {
    this.#failedOn = undefined;
  }

  /** The application has sent `ROLLBACK TO`, which undoes the failures on that unit. */
  rollbackToSavepointSent(unit: string): void {
    if (this.#failedOn !== unit) return;
    this.#failure = this.#failedOn = undefined;
    const above = (this.#blockedBy = this.parent?.blocked);
    this.#tellInner((inner) => inner.#blockedBy === this && ((inner.#blockedBy = above), true));
  }

  /** What the connection holds is no longer known, so nothing on it may run or commit. */
  savepointFailed(name: string, error: unknown): void {
    this.#block();
    this.failed(`its savepoint '${name}' could not be ended`, error);
  }

  savepointReleased(): void {
    this.#become('committed');
    this.#releasedTo = this.parent;
    this.parent!.#inner!.delete(this);
  }

  commitStarted(): void {
    this.#become('committing');
  }

  commitFailed(error: unknown): void {
    this.#endCause = error;
  }

  /** After a partial or unknown commit, late calls must not start anew as if all were well. */
  outcomeKnown(outcome: Outcome): void {
    if (this.#state === 'rolled-back') return;
    this.#become(outcome === 'committed' ? 'committed' : 'rolled-back');
  }

  /** Ends the level, and only then calls `undo`, so that no statement can follow it. */
  rollbackStarted(cause: unknown, undo: () => MaybePromise<void>): MaybePromise<void> {
    this.#become('rolled-back');
    this.#endCause = cause;
    if (this.parent) {
      this.parent.#inner!.delete(this);
      this.#undoneBy = this;
      this.#tellInner((inner) => !inner.#undoneBy && !!(inner.#undoneBy = this));
    }
    this.#wake?.();
    return (this.#ending = undo());
  }

  /** `rollBack` is called from outside, while the owner may be waiting. */
  aborted(rollBack: () => Promise<void>): void {
    const interrupt = this.#interrupt; // The rollback may get as far as `hooksRan` at once.
    this.#ending = rollBack();
    this.#ending.catch(ignore);
    interrupt?.(this.#endCause);
  }

  /** A promise holds the frame that it was made in, and so the transaction before this one. */
  hooksRan(outcome: Outcome): void {
    this.#interrupt = this.#wake = undefined;
    // After any other outcome it rejects, and those who come late must learn why.
    if (outcome === 'rolled-back') this.#ending = undefined;
  }

  /** Resolves when no work is in flight, or there is no more point in waiting for that. */
  whenQuiet(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  unlessAborted<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      work.then(resolve, reject);
      if (this.#state === 'rolled-back') reject(this.#endCause);
    });
  }

  assertActive(what: string): void {
    if (this.ended) throw this.lateError(what);
  }

  endedError(what: string): TransactionEndedError {
    return endedError(what, this.ended ?? this);
  }

  /** For work that arrives after the end. Its rejection often has no reader, so it warns as well. */
  lateError(what: string): TransactionEndedError {
    const error = this.endedError(what);
    const site = callSite();
    const message = site ? `${error.message} It came from ${site}` : error.message;
    warnOnce('TYPEORM_UNITS_LATE_WORK', message, site ?? this.transaction.name);
    return error;
  }

  rolledBackError(failure: Failure): TransactionRolledBackError {
    return rolledBackError(this.label, failure);
  }

  #block(): void {
    this.#blockedBy = this;
    this.#tellInner((inner) => !inner.#blockedBy && !!(inner.#blockedBy = this));
  }

  /** Goes through the active savepoints inside it, and deeper wherever `tell` says it was news. */
  #tellInner(tell: (inner: Level<Owner>) => boolean): void {
    const told: Level<Owner>[] = [this];
    for (const level of told)
      for (const inner of level.#inner ?? []) if (tell(inner)) told.push(inner);
  }

  #become(next: LevelState): void {
    if (!NEXT[this.#state].includes(next)) {
      throw new TransactionStateError(
        `The ${this.label} is ${this.#state}, and cannot be ${next}.`,
      );
    }
    this.#state = next;
  }
}
