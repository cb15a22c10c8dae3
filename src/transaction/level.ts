import { messageOf, TransactionEndedError, TransactionRolledBackError } from '../base/errors';
import type { ManagedTransaction } from './managed-transaction';
import type { MaybePromise } from '../base/maybe-promise';

export type LevelState = 'active' | 'committing' | 'committed' | 'rolled-back';

/** A failure that its level cannot commit after, though someone may have caught it. */
export interface Doom {
  readonly error: unknown;
  readonly what: string;
}

/** A transaction, or one of its savepoints: a stretch of work that is kept or undone as one. */
export class Level {
  state: LevelState = 'active';
  /** The first failure. */
  doom: Doom | undefined;
  /** Set by a failed statement, after which PostgreSQL runs no other; so neither does SQLite. */
  refusesStatements = false;
  /** The owner asked for the rollback, and needs no error to learn of it. */
  rollbackOnly = false;
  bodyReturned = false;
  /** Work of another level has run inside this manual savepoint. */
  holdsForeignWrites = false;
  /** Why it was rolled back. */
  endCause: unknown;
  /** The rollback, for those who come while it runs. */
  ending: MaybePromise<void> = undefined;
  /** Rejects the wait that the owner is in. */
  interrupt: ((error: unknown) => void) | undefined;

  /** Statements, writes, joined calls and savepoints that have begun and not ended. */
  inFlight = 0;
  /** How many have ever begun. */
  activity = 0;
  /** Query runners at work here and not known to be released, which may be about to send a statement. */
  openRunners = 0;
  /** Wakes a commit that waits for work in flight. */
  wake: (() => void) | undefined;

  constructor(
    readonly transaction: ManagedTransaction,
    readonly parent: Level | undefined,
    readonly name: string,
    /** Where this level's entries begin in the transaction's undo log. */
    readonly undoStart: number,
    /** Set for a manual savepoint: a query runner's, which has no call and covers this unit alone. */
    readonly runnerUnit?: string,
  ) {}

  nest(name: string, runnerUnit?: string): Level {
    this.enter();
    return new Level(this.transaction, this, name, this.transaction.undoLog.length, runnerUnit);
  }

  covers(unit: string | undefined): boolean {
    return this.runnerUnit === undefined || unit === undefined || this.runnerUnit === unit;
  }

  /** Late work of a released savepoint belongs to the level that took over its changes. */
  get heir(): Level {
    return this.parent && this.state === 'committed' ? this.parent.heir : this;
  }

  /** The level whose end has ended this one, if any. */
  get ended(): Level | undefined {
    if (!this.parent) return this.state === 'active' ? undefined : this;
    return this.state === 'rolled-back' ? this : this.parent.ended;
  }

  /** The level whose failed statement stops this one's statements, if any. */
  get blocked(): Level | undefined {
    return this.refusesStatements ? this : this.parent?.blocked;
  }

  get label(): string {
    const transaction = `transaction '${this.transaction.name}'`;
    return this.parent ? `savepoint '${this.name}' of ${transaction}` : transaction;
  }

  isWithin(other: Level): boolean {
    return this === other || (this.parent?.isWithin(other) ?? false);
  }

  enter(): void {
    this.inFlight++;
    this.activity++;
  }

  leave(): void {
    if (--this.inFlight === 0) this.wake?.();
  }

  fail(what: string, error: unknown): void {
    this.doom ??= { what, error };
    this.wake?.();
  }

  failStatement(unit: string, error: unknown): void {
    this.refusesStatements = true;
    this.fail(`a statement on unit '${unit}' failed`, error);
  }

  assertActive(what: string): void {
    if (this.ended) throw this.endedError(what);
  }

  endedError(what: string): TransactionEndedError {
    const ended = this.ended ?? this;
    const remedy =
      ended.state === 'rolled-back'
        ? `has been rolled back. Its work must not outlive it: await it (Promise.allSettled waits ` +
          `for every branch), or give it a transaction of its own with 'REQUIRES_NEW'.`
        : `has ended. Await the work inside the transaction, move it to afterCommit(), or give it ` +
          `a transaction of its own with @Transactional or runInTransaction().`;
    const cause = ended.endCause === undefined ? undefined : { cause: ended.endCause };
    return new TransactionEndedError(`${what} was refused: ${ended.label} ${remedy}`, cause);
  }

  doomedError({ what, error }: Doom): TransactionRolledBackError {
    return new TransactionRolledBackError(
      `The ${this.label} is rolled back, because ${what}: ${messageOf(error)}. Catching a failure ` +
        `does not undo it. To survive one, run the part that may fail with propagation 'NESTED'.`,
      { cause: error },
    );
  }
}
