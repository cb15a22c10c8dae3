import {
  QueryRunnerAlreadyReleasedError,
  TransactionNotStartedError,
  type QueryRunner,
} from 'typeorm';
import { TransactionEndedError, TransactionRolledBackError } from '../base/errors';
import { andThen, attempt, ensure, type MaybePromise } from '../base/maybe-promise';
import { nextTurn } from '../base/timers';
import { Turns } from '../base/turns';
import type { Action, UnitBranch } from '../connection/branch';
import type { HeldConnection } from '../connection/held-connection';
import { plainStatement, type Statement } from '../dialect/statement';
import { commit, rollback } from '../transaction/completion';
import {
  NO_FRAME,
  runInFrame,
  suspend,
  type Frame,
  type TransactionLevel,
} from '../transaction/context';
import { admit, inFlight } from '../transaction/join';
import { ManagedTransaction } from '../transaction/managed-transaction';
import { checkOptions, type CallOptions } from '../transaction/options';
import { startTrace } from '../transaction/trace';
import { wroteInReadOnly } from '../unit/read-only';
import type { Unit } from '../unit/unit';
import { nativeSender, type Run } from './native';
import { begunBy } from './transaction-events';

const CONNECT = plainStatement('SELECT');
const NAME = 'queryRunner.startTransaction';

type LevelFrame = Frame & { readonly level: TransactionLevel };

/** Where the statements of one query runner go. That is decided anew for each of them. */
export class Route {
  isReleased = false;
  /** The frame to fall back on when the runner is used where the context has been lost. */
  #origin: Frame;
  /** The level that expects to see this runner released. */
  readonly #madeIn: TransactionLevel | undefined;
  /** What `startTransaction()` has opened, outermost first. */
  readonly #own: LevelFrame[] = [];
  #bound: LevelFrame | undefined;
  #held: HeldConnection | undefined;
  /** The transaction in which the runner first set something on its connection. */
  #stateSince: ManagedTransaction | undefined;
  #native:
    { readonly real: unknown; readonly level: unknown; readonly guarded: unknown } | undefined;
  #isMigrating = false;
  #turns: Turns | undefined;

  constructor(
    readonly unit: Unit,
    private readonly isReplica: boolean,
  ) {
    this.#origin = unit.frame();
    this.#madeIn = this.#origin.level?.effective;
    if (this.#madeIn) this.#madeIn.runnerOpened();
  }

  get isMigrating(): boolean {
    return this.#isMigrating && !this.isReleased;
  }

  get hasOwnTransaction(): boolean {
    return this.#own.length > 0;
  }

  get ownLevel(): TransactionLevel | undefined {
    return this.#own.at(-1)?.level;
  }

  /** Whether `BEGIN` has been sent by hand. */
  get isInRawTransaction(): boolean {
    return this.#held?.pool.leases.size === 0 && this.#held.session.inTransaction;
  }

  /** Makes the current transaction the runner's, wherever the context has been lost. */
  fallBackOnCurrent(): void {
    this.#origin = this.unit.frame();
  }

  /** Makes the current transaction the runner's, whatever its caller is in. */
  bindToCurrent(): void {
    this.fallBackOnCurrent();
    this.#bound = this.#origin as LevelFrame;
  }

  /** Tells `level` that a statement is about to follow, if the runner was made elsewhere. */
  expectIn(level: TransactionLevel): void {
    if (level !== this.#madeIn) level.runnerOpened();
  }

  /** Whether the runner's statements in that branch's transaction go to that branch. */
  reaches(branch: UnitBranch): boolean {
    return !this.isReleased && branch.serves(this.unit, this.#held);
  }

  /** Lets others use the runner, and gives back any connection that it took for them. */
  async withoutKeeping(use: () => Promise<void>): Promise<void> {
    const before = this.#held;
    try {
      await use();
    } finally {
      const held = this.#held;
      if (held !== before && !this.#turns?.isBusy) {
        this.#dropHeld();
      }
    }
  }

  frame(): Frame {
    const current = this.unit.frame();
    const own = this.#own.at(-1) ?? this.#bound;
    if (own && !isAfterHookOf(own.level.transaction, current))
      return current.level?.isWithin(own.level) ? current : own;
    return orOrigin(current, this.#origin);
  }

  run<T>(statement: Statement, action: Action<T>): MaybePromise<T> {
    const frame = this.frame();
    if (!frame.level || !this.#turns?.isBusy) return this.#runIn(frame, statement, action);
    // What the runner has sent outside the transaction comes first, and decides the connection.
    // The extra turn lets a handler of its failure release the runner.
    const sent = this.#turns.idle().then(nextTurn);
    return inFlight(
      frame.level.effective,
      () => sent.then(() => this.#runIn(frame, statement, action)),
      () => 'one of its statements failed',
    );
  }

  #runIn<T>(frame: Frame, statement: Statement, action: Action<T>): MaybePromise<T> {
    const { unit } = this;
    if (this.isReleased && !frame.level?.ended) throw new QueryRunnerAlreadyReleasedError();
    if (frame.level) return this.#runInTransaction(frame as LevelFrame, statement, action);
    unit.permit(frame, statement);
    return this.#holding(frame, (held, turns) => {
      held.hasState ||= unit.leavesState(statement);
      return unit.outside(frame, held.pool, (session) => action(session, turns));
    });
  }

  #runInTransaction<T>(
    frame: LevelFrame,
    statement: Statement,
    action: Action<T>,
  ): MaybePromise<T> {
    const { unit } = this;
    const { transaction } = frame.level;
    const usesReplica = this.isReplica && unit.pools.hasReplicas;
    const held = usesReplica ? undefined : this.#held;
    // A DROP may be that of a temporary table.
    const isOfState = unit.leavesState(statement) || statement.first[0] === 'drop';
    if (!isOfState) return unit.inTransaction(frame, statement, held, action);

    const keep = (stateful: HeldConnection): void => {
      if (this.isReleased || this.#held?.hasState || stateful.isReplica !== usesReplica) return;
      stateful.keep();
      this.#dropHeld();
      this.#held = stateful;
      this.#stateSince = transaction;
    };
    return attempt(
      () => unit.inTransaction(frame, statement, held, action, keep),
      (result) => result,
      (error) => this.#stateNotChanged(transaction, error),
    );
  }

  /**
   * A refused unlock is most likely in a `finally`, where it hides the first error and skips the
   * `release()` after it. So the connection is given up for the runner, which frees the lock.
   */
  #stateNotChanged(transaction: ManagedTransaction, error: unknown): never {
    const isRefusal =
      error instanceof TransactionRolledBackError || error instanceof TransactionEndedError;
    if (!isRefusal || !this.#held?.hasState) throw error;
    if (this.#stateSince === transaction && !transaction.isManual) this.#dropHeld();
    throw error instanceof TransactionRolledBackError ? error.cause : error;
  }

  /** Like the runner, it belongs to the transaction that it came from wherever that is lost. */
  #guard(real: unknown, origin: Frame): unknown {
    const { unit } = this;
    if (!unit.dialect.guard) return real;
    const known = this.#native;
    if (known && known.real === real && known.level === origin.level) return known.guarded;
    let route: Route = this;
    const run: Run = (statement, action) => {
      // To TypeORM, releasing the one shared connection means nothing.
      if (route.isReleased && unit.dialect.isShared) route = new Route(unit, false);
      const frame = orOrigin(route.frame(), origin);
      const { transaction } = frame.level ?? {};
      // On SQLite it is the session that keeps a transaction read-only, and this goes past it.
      if (transaction?.readOnly && unit.dialect.isShared && statement.mayWrite) {
        throw wroteInReadOnly(transaction.name, unit.name);
      }
      return runInFrame(frame, () => route.run(statement, action));
    };
    const guarded = unit.dialect.guard(real as object, nativeSender(unit, run));
    this.#native = { real, level: origin.level, guarded };
    return guarded;
  }

  /** The driver's connection, ready for what the caller sends on it. */
  connect(): MaybePromise<unknown> {
    const frame = this.frame();
    return this.run(CONNECT, (session) =>
      andThen(session.flush(), () => this.#guard(session.native, frame)),
    );
  }

  /** What is set on the connection is meant for the pool, as there is no runner to own it. */
  leaveStateToPool(): void {
    if (this.#held) this.#held.hasState = false;
  }

  /** While it migrates, a runner keeps even a shared connection from other users. */
  setMigrating(isMigrating: boolean): MaybePromise<unknown> {
    this.#isMigrating = isMigrating;
    return this.frame().level ? undefined : this.connect();
  }

  async startTransaction(isolation: unknown, runner: QueryRunner): Promise<void> {
    const options: CallOptions = { name: NAME, ...checkOptions({ isolation }, `${NAME}()`) };
    if (this.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const frame = this.frame();
    const parent = frame.level?.effective;
    if (parent && (this.hasOwnTransaction || parent.ended?.state !== 'committed')) {
      parent.assertActive(`${NAME}()`);
      admit(options, parent.transaction);
      return void this.#own.push({
        ...frame,
        level: parent.transaction.nest(parent, NAME, this.unit.name),
        isOwner: true,
      });
    }

    const { suspended } = suspend(frame);
    const { root } = new ManagedTransaction(options, suspended, true);
    begunBy(root.transaction, runner, this);
    const own = { ...frame, level: root, isOwner: true, suspended };
    // A runner's transactions and the statements between them share one connection.
    if (!this.unit.pools.isShared) await this.#holding(frame, () => undefined);
    this.#own.push(own);
    startTrace(NAME)?.follow(root.transaction);
    try {
      if (this.isReleased) throw new QueryRunnerAlreadyReleasedError();
      await this.unit.inTransaction(own, CONNECT, this.#held, (session) => session.flush());
    } catch (error) {
      this.#own.pop();
      await rollback(root, error);
      throw error;
    }
  }

  /** After a failure it stays open, as in TypeORM, for the `rollbackTransaction()` that follows. */
  async commitTransaction(): Promise<void> {
    const own = this.#own.at(-1);
    if (!own) throw new TransactionNotStartedError();
    if (own.level.state !== 'active') throw own.level.endedError('commitTransaction()');
    await commit(own.level, own);
    this.#own.pop();
  }

  async rollbackTransaction(): Promise<void> {
    const own = this.#own.pop();
    if (!own) throw new TransactionNotStartedError();
    await rollback(own.level, undefined);
  }

  release(): MaybePromise<void> {
    if (this.isReleased) return undefined;
    this.isReleased = true;
    if (this.#madeIn) this.#madeIn.runnerReleased();
    return this.hasOwnTransaction ? this.#rollbackAndLetGo() : this.#letGo();
  }

  async #rollbackAndLetGo(): Promise<void> {
    try {
      while (this.hasOwnTransaction) await this.rollbackTransaction();
    } finally {
      await this.#letGo();
    }
  }

  #letGo(): MaybePromise<void> {
    // What uses the connection may be the very transaction that awaits this call.
    if (this.#turns?.isBusy) return void this.#turns.idle().then(() => this.#dropHeld());
    const held = this.#held;
    this.#dropHeld();
    return held?.returned;
  }

  #dropHeld(): void {
    this.#held?.letGo();
    this.#held = this.#stateSince = undefined;
  }

  #holding<T>(
    frame: Frame,
    step: (held: HeldConnection, turns: Turns) => MaybePromise<T>,
  ): MaybePromise<T> {
    const turns = (this.#turns ??= new Turns());
    return turns.run(() =>
      andThen(this.#hold(frame), (held) =>
        ensure(
          () => step(held, turns),
          () => this.#share(held),
        ),
      ),
    );
  }

  #hold(frame: Frame): MaybePromise<HeldConnection> {
    if (this.#held) return this.#held;
    const { unit } = this;
    const claim = unit.claim('a query runner outside any transaction', frame);
    const lease = (this.isReplica ? unit.replicaPool : unit.pool).acquire(claim);
    return andThen(lease, (granted) => (this.#held = unit.pools.hold(granted)));
  }

  #share(held: HeldConnection): void {
    const mustKeep = !this.unit.pools.isShared || this.#isMigrating || held.session.inTransaction;
    if (!mustKeep) this.#dropHeld();
  }
}

function orOrigin(current: Frame, origin: Frame): Frame {
  const { level } = origin;
  return current === NO_FRAME && level && level.ended?.state !== 'committed' ? origin : current;
}

function isAfterHookOf(transaction: ManagedTransaction, { suspended }: Frame): boolean {
  return transaction.outcome !== undefined && suspended.includes(transaction);
}
