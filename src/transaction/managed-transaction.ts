import type { EnlistedBranch } from './branch';
import { currentFrame } from './context';
import type { Deadline } from './deadline';
import { TransactionStateError } from '../base/errors';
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
import type { Outcome, Transaction } from './transaction';

/** Puts right something in memory when the work of `level` on `unit` is undone. */
export interface Undo {
  readonly level: Level;
  readonly unit: string;
  run: (() => void) | undefined;
}

/** The state of one attempt at a transaction. `completion.ts` takes it to its end. */
export class ManagedTransaction implements Transaction {
  readonly name: string;
  readonly root: Level;
  readonly readOnly: boolean;
  readonly isolation: IsolationLevel | undefined;
  /** The strongest level that a joined call has asked for. */
  leastIsolation: IsolationLevel | undefined;
  strategy: TransactionOptions['strategy'];
  /** Begun by a query runner's `startTransaction()`. */
  isManual = false;

  /** The first one's config rules. */
  readonly hosts: Host[] = [];
  /** In order of enlistment. */
  readonly branches: EnlistedBranch[] = [];
  readonly undoLog: Undo[] = [];
  // Most transactions need none of these.
  hooks: Hooks | undefined;
  savepoints: Savepoints | undefined;
  deadlines: Set<Deadline> | undefined;
  #abort: AbortController | undefined;

  outcome: Outcome | undefined;
  /** Resolves the calls that arrived during the commit. */
  onOutcome: (() => void)[] | undefined;
  /** Whether the after-hooks have run, too. */
  isFinished = false;

  constructor(
    options: CallOptions,
    /** The transactions that were set aside for this one. */
    readonly suspended: readonly ManagedTransaction[],
  ) {
    this.name = options.name;
    this.readOnly = options.readOnly ?? false;
    this.isolation = options.isolation;
    this.strategy = options.strategy;
    this.root = new Level(this, undefined, options.name, 0);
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

  raiseIsolation(wanted: IsolationLevel): void {
    if (!this.leastIsolation || satisfies(wanted, this.leastIsolation))
      this.leastIsolation = wanted;
  }

  /** The level for a branch that enlists now; `undefined` leaves it to the database. */
  isolationFor(byDefault: IsolationLevel): IsolationLevel | undefined {
    const least = this.leastIsolation;
    return least && !satisfies(this.isolation ?? byDefault, least) ? least : this.isolation;
  }

  useSavepoints(): Savepoints {
    return (this.savepoints ??= new Savepoints());
  }

  useHooks(): Hooks {
    return (this.hooks ??= new Hooks());
  }

  /** Timers do not fire while SQLite keeps the event loop busy, so the clock is read as well. */
  checkDeadlines(): void {
    if (this.deadlines) for (const deadline of this.deadlines) deadline.check();
  }

  setRollbackOnly(): void {
    const level = this.#callersLevel();
    if (level.ended?.state === 'rolled-back') return;
    level.assertActive('setRollbackOnly()');
    const frame = currentFrame();
    if (frame.level === level && frame.isOwner) {
      level.rollbackOnly = true;
      level.wake?.();
    } else {
      const error = new TransactionStateError('setRollbackOnly() was called');
      level.fail('a call that does not own it gave it up', error);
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

  #hookLevel(what: string, fn: unknown): Level {
    if (typeof fn !== 'function') throw new TypeError(`${what} needs a function.`);
    return this.#callersLevel();
  }

  #callersLevel(): Level {
    const { level } = currentFrame();
    return level?.transaction === this ? level.heir : this.root;
  }
}
