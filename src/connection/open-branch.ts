import { WaitTimeoutError } from '../base/errors';
import { andThen, attempt, ensure, isThenable, type MaybePromise } from '../base/maybe-promise';
import { jittered, nextTurn } from '../base/timers';
import { Turns } from '../base/turns';
import { suspectDeadlock } from '../dialect/error-kind';
import type { LocalSettings, Session } from '../dialect/session';
import type { Statement } from '../dialect/statement';
import type { BranchState } from '../transaction/branch';
import type { Level } from '../transaction/level';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { IsolationLevel } from '../transaction/options';
import type { OpenSavepoint } from '../transaction/savepoints';
import { bounded, interrupting } from './bounded';
import { begunByHand, endedByStatement } from './branch-errors';
import type { HeldConnection } from './held-connection';
import { watchLocks, type LockWatch } from './lock-watch';
import type { Lease, Pool } from './pool';
import type { Pools } from './pools';
import type { Resource } from './resource';
import { SavepointStack } from './savepoint-stack';

/** Something to do on a connection while having it to oneself. */
export type Action<T> = (session: Session, turns: Turns, branch?: OpenBranch) => MaybePromise<T>;

/** Work at the start of a branch, ahead of all other statements. */
export interface Opening {
  /** Its own statements have this as the outermost `write` of their frame. */
  readonly write: object;
  readonly done: Promise<void>;
}

/**
 * One unit's part in a transaction that is under way: the guard around its connection. Everything
 * that is sent takes its turn here, and only then is it asked whether it may still be sent.
 */
export class OpenBranch {
  state: BranchState = 'open';
  /** As far as the text of its statements shows. */
  mayHaveWritten = false;
  readonly isolation: IsolationLevel;
  readonly settings: LocalSettings | undefined;
  readonly turns = new Turns();
  #opening: Opening | undefined;
  readonly #wantedIsolation: IsolationLevel | undefined;
  #lease: Lease | undefined;
  #savepoints: SavepointStack | undefined;
  /** The level whose statement is on the connection. */
  #running: Level | undefined;
  #watch: LockWatch | undefined;
  /** Set once a statement has left state on the connection. */
  #held: HeldConnection | undefined;

  constructor(
    readonly resource: Resource,
    readonly transaction: ManagedTransaction,
    private pool: Pool,
    /** Whether `jta` may commit it together with others. */
    private readonly mayDecide = false,
  ) {
    this.settings = resource.askSettings?.();
    const byDefault = resource.defaultIsolation;
    this.#wantedIsolation =
      transaction.isolationFor(resource.dialect.isolation(byDefault)) ?? byDefault;
    this.isolation = resource.dialect.isolation(this.#wantedIsolation);
  }

  get unit(): string {
    return this.resource.name;
  }

  get label(): string {
    return this.transaction.root.label;
  }

  get session(): Session | undefined {
    return this.#lease?.session;
  }

  get opening(): Opening | undefined {
    return this.#opening;
  }

  openingStarted(opening: Opening): void {
    this.#opening = opening;
  }

  openingEnded(): void {
    this.#opening = undefined;
  }

  /** A connection with a state of its own, such as a search path, cannot be swapped for another. */
  serves(resource: Resource, held: HeldConnection | undefined): boolean {
    return this.resource === resource && (!held?.hasState || held.pool === this.pool);
  }

  /** Keeps the connection from the pool's next user until it is cleaned. For use in an action. */
  hold(pools: Pools): HeldConnection {
    const lease = this.#lease!;
    if ((this.#held ??= pools.heldAs(lease.pool))) return this.#held;
    const held = (this.#held = pools.hold(lease));
    this.pool = held.pool;
    this.#lease = held.pool.acquire(lease.claim) as Lease;
    held.letGo();
    return held;
  }

  /** The statement that is running was sent with no bound on its waits, and from now on needs one. */
  secondBranchEnlisted(): void {
    const { session, resource, transaction } = this;
    if (!this.#running || !session || this.mayDecide) return;
    this.#watch?.stop();
    this.#watch = watchLocks(resource, session, transaction.suspended, transaction, this.#waitMs);
  }

  /** Runs a statement of `level`, inside the savepoints `open`. */
  run<T>(
    level: Level,
    open: OpenSavepoint | undefined,
    statement: Statement,
    action: Action<T>,
  ): MaybePromise<T> {
    this.mayHaveWritten ||= statement.mayWrite;
    const turn = this.turns.take();
    if (!turn) return this.#runInTurn(level, open, statement, action);
    return turn.then(() => this.#runInTurn(level, open, statement, action));
  }

  /** Passes the turn on itself, which saves each statement a promise. */
  #runInTurn<T>(
    level: Level,
    open: OpenSavepoint | undefined,
    statement: Statement,
    action: Action<T>,
  ): MaybePromise<T> {
    const { pass } = this.turns;
    const [verb] = statement.first;
    if (level.failure && verb === 'savepoint') level.savepointSent();
    if (level.failure && verb === 'rollback') level.rollbackToSavepointSent(this.unit);
    const isCleanUp = !!(level.blocked ?? level.failure) && this.#mayCleanUp(statement);
    if (level.ended || (level.blocked && !isCleanUp))
      return ensure(() => this.#refuse(level), pass);
    const send = (): MaybePromise<T> => this.#send(level, open, action);
    return attempt(
      isCleanUp ? () => andThen(this.#rewind(), send) : send,
      (value) => (pass(), this.#sent(value)),
      (error) => (pass(), this.#failed(level, statement, error)),
    );
  }

  /** An unlock in a `finally` must neither hide the first error nor skip the `release()` after it. */
  #mayCleanUp({ changesSession, mayWrite }: Statement): boolean {
    const { session } = this;
    const isSound = this.state === 'open' && session?.inTransaction && !session.isBroken;
    return changesSession && !mayWrite && !!isSound && this.#held !== undefined;
  }

  /** What this undoes is lost already: its level stays rollback-only. */
  #rewind(): Promise<void> | undefined {
    const session = this.session!;
    return session.isAborted ? session.rewind!(this.#savepoints?.innermost) : undefined;
  }

  #send<T>(level: Level, open: OpenSavepoint | undefined, action: Action<T>): MaybePromise<T> {
    // A step before this may have waited, and the level may have ended meanwhile.
    level.assertActive(`A statement on unit '${this.unit}'`);
    const again = (): MaybePromise<T> => this.#send(level, open, action);
    const session = this.session;
    if (!session) return andThen(this.#begin(level), again);

    this.#running = level;
    if (open) {
      const stack = (this.#savepoints ??= new SavepointStack());
      const missing = stack.missing(open, this.unit);
      if (missing.length > 0) return andThen(stack.make(session, missing, level), again);
    }
    if (this.#mayDeadlockElsewhere) session.boundLockWaits(this.#waitMs);
    const result = action(session, this.turns, this);
    if (!isThenable(result)) return result;
    const { resource, transaction } = this;
    this.#watch?.stop();
    this.#watch = watchLocks(resource, session, transaction.suspended, transaction);
    return result;
  }

  #begin(level: Level): MaybePromise<void> {
    const { transaction } = this;
    const claim = { holder: transaction, suspended: transaction.suspended, waitMs: this.#waitMs };
    return andThen(this.pool.acquire(claim), (lease) => {
      const { session } = lease;
      if (this.state !== 'open' || level.ended) return lease.release();
      if (session.inTransaction) {
        lease.release();
        throw begunByHand(this);
      }
      this.#lease = lease;
      this.#running = level;
      if (this.#mayDeadlockElsewhere) session.boundLockWaits(this.#waitMs);
      return session.begin({
        isolation: this.#wantedIsolation,
        readOnly: transaction.readOnly,
        mayDecide: this.mayDecide,
        isManual: transaction.isManual,
        settings: this.settings,
      });
    });
  }

  get #mayDeadlockElsewhere(): boolean {
    return this.transaction.branches.length > 1 || this.mayDecide;
  }

  /** Two transactions that block each other across units must not both give up. */
  get #waitMs(): number {
    const { waitTimeoutMs } = this.resource;
    return this.transaction.branches.length > 1 ? jittered(waitTimeoutMs) : waitTimeoutMs;
  }

  #stopRunning(): void {
    this.#watch?.stop();
    this.#running = this.#watch = undefined;
  }

  #sent<T>(value: T): T {
    this.#stopRunning();
    const { inTransaction, wasCommittedByStatement } = this.session!;
    return inTransaction && !wasCommittedByStatement ? value : this.#endedByStatement();
  }

  /** What follows would commit statement by statement, so nothing may. */
  #endedByStatement(): never {
    this.state = 'unknown';
    const error = endedByStatement(this);
    this.transaction.root.statementFailed(this.unit, error);
    throw error;
  }

  #failed(level: Level, { isNative }: Statement, thrown: unknown): never {
    const error = this.#watch ? this.#watch.explain(thrown) : thrown;
    this.#stopRunning();
    if (this.session?.wasCommittedByStatement) this.#endedByStatement();
    this.suspect(error);
    // No savepoint helps when the database has given up the whole transaction.
    const { session } = this;
    if (session && (session.isBroken || !session.inTransaction)) {
      this.transaction.root.statementFailed(this.unit, error);
    }
    if (level.ended) throw level.endedError(`A statement on unit '${this.unit}'`);
    level.statementFailed(this.unit, error, !isNative);
    throw error;
  }

  protected suspect(error: unknown): unknown {
    const isAcrossUnits = this.transaction.branches.length > 1;
    if (isAcrossUnits && error instanceof WaitTimeoutError) suspectDeadlock(error);
    return error;
  }

  #refuse(level: Level): MaybePromise<never> {
    const what = `A statement on unit '${this.unit}'`;
    level.assertActive(what);
    const blocked = level.blocked!;
    const { failure } = blocked;
    // The failure itself gets a head start, so that it is what Promise.all rejects with.
    return nextTurn().then(() => {
      level.assertActive(what);
      throw blocked.rolledBackError(failure!);
    });
  }

  releaseSavepoint(level: Level): MaybePromise<void> {
    return this.#endSavepoint(level, (session, name) => session.releaseSavepoint(name));
  }

  rollbackToSavepoint(level: Level): MaybePromise<void> {
    const undone = this.#endSavepoint(level, (session, name) =>
      this.bounded(session, session.rollbackToSavepoint(name)),
    );
    return this.#running?.isWithin(level) ? this.interrupting(level, undone) : undone;
  }

  #endSavepoint(
    level: Level,
    end: (session: Session, name: string) => MaybePromise<void>,
  ): MaybePromise<void> {
    if (!this.#savepoints?.has(level) && !this.#running?.isWithin(level)) return undefined;
    return this.turns.run(() => {
      const name = this.state === 'open' && this.#savepoints?.remove(level);
      return name ? end(this.session!, name) : undefined;
    });
  }

  release(): Promise<void> | undefined {
    this.#lease?.release();
    this.#lease = undefined;
    return this.#held?.returned;
  }

  protected bounded<T>(session: Session, work: MaybePromise<T>): MaybePromise<T> {
    return bounded(session, work, this.resource.waitTimeoutMs);
  }

  protected interrupting(level: Level, undone: MaybePromise<void>): MaybePromise<void> {
    if (!isThenable(undone)) return undone;
    const isRunning = (): boolean => this.#running?.isWithin(level) ?? false;
    return interrupting(this.session!, undone, isRunning, level);
  }
}
