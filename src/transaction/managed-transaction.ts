import { TransactionStateError } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { newList } from '../base/objects';
import { now } from '../base/timers';
import type { EnlistedBranch } from './branch';
import { currentFrame, type Frame, type TransactionLevel } from './context';
import type { Contexts } from './contexts';
import { Hooks } from './hooks';
import { DEFAULT_WAIT_TIMEOUT_MS, type Host } from './host';
import { Level } from './level';
import {
  satisfies,
  type CallOptions,
  type IsolationLevel,
  type TransactionOptions,
} from './options';
import { Savepoints } from './savepoints';
import { Suspended } from './suspended';
import type { Outcome, Transaction } from './transaction';
import { UndoLog } from './undo-log';

/** PostgreSQL keeps a lock for each savepoint that has written, and by default has room for 6 400. */
const MAX_SAVEPOINT_DEPTH = 2000;

interface Deadline {
  readonly at: number;
  check(): void;
}

/** The state of one attempt at a transaction. `completion.ts` takes it to its end. */
export class ManagedTransaction implements Transaction {
  readonly name: string;
  readonly root: TransactionLevel;
  readonly readOnly: boolean;
  readonly isolation: IsolationLevel | undefined;
  /** The strongest level that a joined call has asked for. */
  leastIsolation: IsolationLevel | undefined;
  strategy: TransactionOptions['strategy'];

  /** The first one's config rules. */
  readonly hosts = newList<Host>();
  /** In order of enlistment. */
  readonly branches = newList<EnlistedBranch>();
  // Most transactions need none of these.
  commitsLast: EnlistedBranch | undefined;
  hooks: Hooks | undefined;
  savepoints: Savepoints | undefined;
  undoLog: UndoLog | undefined;
  contexts: Contexts<Frame> | undefined;
  #deadlines: Set<Deadline> | undefined;
  /** No deadline passes before this time. */
  #nextDeadline: number | undefined;
  #suspendedWithIt: Suspended<ManagedTransaction> | undefined;
  #abort: AbortController | undefined;

  #outcome: Outcome | undefined;
  /** Resolves the calls that arrived during the commit. */
  #onOutcome: (() => void)[] | undefined;
  #isFinished = false;
  #allowsLateWork = false;

  constructor(
    options: CallOptions,
    /** The transactions that were set aside for this one. */
    public suspended: Suspended<ManagedTransaction>,
    /** Begun by a query runner's `startTransaction()`. */
    readonly isManual = false,
  ) {
    this.name = options.name;
    this.readOnly = options.readOnly ?? false;
    this.isolation = options.isolation;
    this.strategy = options.strategy;
    this.root = new Level<ManagedTransaction>(this, undefined, options.name);
  }

  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  /** Whether the after-hooks have run, too. */
  get isFinished(): boolean {
    return this.#isFinished;
  }

  /** What code that runs apart from this transaction has set aside. */
  get suspendedWithIt(): Suspended<ManagedTransaction> {
    return (this.#suspendedWithIt ??= new Suspended<ManagedTransaction>(this, this.suspended));
  }

  get waitTimeoutMs(): number {
    return this.hosts[0]?.waitTimeoutMs ?? DEFAULT_WAIT_TIMEOUT_MS;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    const failed =
      this.root.state === 'rolled-back' || (this.outcome ?? 'committed') !== 'committed';
    if (failed) this.abortSignal();
    return this.#abort.signal;
  }

  abortSignal(): void {
    this.#abort?.abort(this.root.endCause);
  }

  /** For those that stand in for TypeORM's own, after which a statement simply runs. */
  allowLateWork(): void {
    this.#allowsLateWork = true;
  }

  /** Whether a statement that comes after the commit runs on its own. */
  runsLateWork(host = this.hosts[0]): boolean {
    return this.#allowsLateWork || host?.lateWork === 'run';
  }

  /** The commit under way, if its outcome decides whether work of `level` runs on its own. */
  commitBeforeLateWork(level: Level, host?: Host): Promise<void> | undefined {
    if (this.root.state !== 'committing' || level.ended !== this.root) return undefined;
    return this.runsLateWork(host) ? this.whenOutcomeKnown() : undefined;
  }

  raiseIsolation(wanted: IsolationLevel): void {
    if (!this.leastIsolation || satisfies(wanted, this.leastIsolation))
      this.leastIsolation = wanted;
  }

  /** The level for a branch that enlists now; `undefined` leaves it to the database. */
  isolationFor(byDefault: IsolationLevel): IsolationLevel | undefined {
    const least = this.leastIsolation;
    return least && !satisfies(this.isolation ?? byDefault, least) ? least : this.isolation;
  }

  /** Opens a savepoint, which is work in flight of `parent` until it ends. */
  nest(parent: TransactionLevel, name: string, runnerUnit?: string): TransactionLevel {
    if (parent.depth >= MAX_SAVEPOINT_DEPTH) {
      throw new TransactionStateError(
        `'${name}' was refused: ${this.root.label} is ${MAX_SAVEPOINT_DEPTH} savepoints deep, which ` +
          `is the limit. Look for a recursion without end, or let the inner calls join ('REQUIRED').`,
      );
    }
    this.useSavepoints();
    parent.workStarted();
    return new Level<ManagedTransaction>(this, parent, name, runnerUnit);
  }

  /** Releases the connections before any hook runs, so that one can use them in a pool of one. */
  outcomeKnown(outcome: Outcome): MaybePromise<void> {
    this.#outcome = outcome;
    this.root.outcomeKnown(outcome);
    let released: MaybePromise<void> = undefined;
    for (const branch of this.branches) {
      const cleaning = branch.release();
      if (cleaning) released = andThen(released, () => cleaning);
    }
    if (outcome !== 'committed') this.abortSignal();
    this.#onOutcome?.forEach((tell) => tell());
    return released;
  }

  whenOutcomeKnown(): Promise<void> {
    return new Promise((resolve) => (this.#onOutcome ??= []).push(resolve));
  }

  hooksRan(): void {
    this.#isFinished = true;
    // A timer made in the transaction keeps it reachable, and must not keep all this as well.
    this.hooks = this.undoLog = this.contexts = undefined;
    this.root.hooksRan(this.#outcome!);
    this.suspended = this.suspended.fromUnfinished();
    this.#suspendedWithIt?.dropFinished();
    for (const host of this.hosts) host.finished(this);
  }

  useSavepoints(): Savepoints {
    return (this.savepoints ??= new Savepoints());
  }

  useHooks(): Hooks {
    return (this.hooks ??= new Hooks());
  }

  useUndoLog(): UndoLog {
    return (this.undoLog ??= new UndoLog());
  }

  deadlineSet(deadline: Deadline): void {
    (this.#deadlines ??= new Set()).add(deadline);
    this.#nextDeadline = Math.min(this.#nextDeadline ?? Infinity, deadline.at);
  }

  deadlineCleared(deadline: Deadline): void {
    this.#deadlines?.delete(deadline);
  }

  /** Timers do not fire while SQLite keeps the event loop busy, so the clock is read as well. */
  checkDeadlines(): void {
    if (this.#nextDeadline === undefined || now() < this.#nextDeadline) return;
    const deadlines = this.#deadlines!;
    for (const deadline of deadlines) deadline.check();
    this.#nextDeadline = undefined;
    for (const { at } of deadlines) this.#nextDeadline = Math.min(this.#nextDeadline ?? at, at);
  }

  setRollbackOnly(): void {
    const level = this.#callersLevel();
    if (level.ended?.state === 'rolled-back') return;
    level.assertActive('setRollbackOnly()');
    const frame = currentFrame();
    if (frame.level === level && frame.isOwner) {
      level.rollbackRequested();
    } else {
      const error = new TransactionStateError('setRollbackOnly() was called');
      level.failed('a call that does not own it gave it up', error);
    }
  }

  beforeCommit(fn: () => unknown): void {
    const level = this.#hookLevel('beforeCommit()', fn);
    level.assertActive('beforeCommit()');
    this.useHooks().addBeforeCommit(level, fn);
  }

  afterCommit(fn: () => unknown): void {
    this.#after('afterCommit()', fn, (outcome) => outcome === 'committed' && fn());
  }

  afterRollback(fn: () => unknown): void {
    this.#after('afterRollback()', fn, (outcome) => outcome === 'rolled-back' && fn());
  }

  afterCompletion(fn: (outcome: Outcome) => unknown): void {
    this.#after('afterCompletion()', fn, fn);
  }

  /** Runs `fn` after every after-hook, whichever savepoint it was added in. */
  onEnd(fn: (outcome: Outcome) => unknown): void {
    if (this.outcome) throw this.root.endedError('A request to be told of its end');
    this.useHooks().addLast(fn);
  }

  #after(what: string, fn: unknown, run: (outcome: Outcome) => unknown): void {
    const level = this.#hookLevel(what, fn);
    // While the commit is under way an after-hook still comes in time.
    if (level.ended?.state !== 'committing') level.assertActive(what);
    this.useHooks().addAfter(level, run);
  }

  #hookLevel(what: string, fn: unknown): TransactionLevel {
    if (typeof fn !== 'function') throw new TypeError(`${what} needs a function.`);
    return this.#callersLevel();
  }

  #callersLevel(): TransactionLevel {
    const { level } = currentFrame();
    return level?.transaction === this ? level.effective : this.root;
  }
}
