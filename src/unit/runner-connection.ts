import { TransactionEndedError, TransactionRolledBackError } from '../base/errors';
import { andThen, attempt, ensure, ignore, type MaybePromise } from '../base/maybe-promise';
import { Turns } from '../base/turns';
import type { HeldConnection } from '../connection/held-connection';
import type { Action } from '../connection/open-branch';
import type { Statement } from '../dialect/statement';
import type { Frame, TransactionLevel } from '../transaction/context';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Unit } from './unit';

/**
 * The connection that one query runner keeps. It gets one with its first statement outside a
 * transaction, or by setting something on the connection of a transaction.
 */
export class RunnerConnection {
  /** While it migrates, a runner keeps even a shared connection from other users. */
  isMigrating = false;
  #held: HeldConnection | undefined;
  /** The transaction in which the runner first set something on it. */
  #stateSince: ManagedTransaction | undefined;
  #turns: Turns | undefined;
  #isReleased = false;

  constructor(
    private readonly unit: Unit,
    private readonly isReplica: boolean,
  ) {}

  get held(): HeldConnection | undefined {
    return this.#held;
  }

  /** Whether a statement outside any transaction is under way. */
  get isBusy(): boolean {
    return this.#turns?.isBusy ?? false;
  }

  /** Whether `BEGIN` has been sent by hand. */
  get isInRawTransaction(): boolean {
    return this.#held?.pool.leases.size === 0 && this.#held.session.inTransaction;
  }

  idle(): Promise<void> {
    return this.#turns?.idle() ?? Promise.resolve();
  }

  /** Lets others use the runner, and gives back any connection that it took for them. */
  async withoutKeeping(use: () => Promise<void>): Promise<void> {
    const before = this.#held;
    try {
      await use();
    } finally {
      const held = this.#held;
      if (held !== before && !this.#turns?.isBusy) {
        this.#drop();
      }
    }
  }

  inTransaction<T>(frame: Frame, statement: Statement, action: Action<T>): MaybePromise<T> {
    const { unit } = this;
    const { transaction } = frame.level!;
    const usesReplica = this.isReplica && unit.pools.hasReplicas;
    const held = usesReplica ? undefined : this.#held;
    // A DROP may be that of a temporary table.
    const isOfState = unit.leavesState(statement) || statement.first[0] === 'drop';
    if (!isOfState) return unit.inTransaction(frame, statement, held, action);

    const keep = (stateful: HeldConnection): void => {
      if (this.#isReleased || this.#held?.hasState || stateful.isReplica !== usesReplica) return;
      stateful.keep();
      this.#drop();
      this.#held = stateful;
      this.#stateSince = transaction;
    };
    return attempt(
      () => unit.inTransaction(frame, statement, held, action, keep),
      (result) => result,
      (error) => this.#stateNotChanged(frame.level!, error),
    );
  }

  /** Runs `action` on the runner's own connection, where it commits on its own. */
  outside<T>(frame: Frame, statement: Statement, action: Action<T>): MaybePromise<T> {
    const { unit } = this;
    const send = unit.withSettings(statement, action);
    return this.#holding(frame, (held, turns) => {
      held.hasState ||= unit.leavesState(statement);
      return unit.outside(frame, held.pool, (session) => send(session, turns));
    });
  }

  /** Takes a connection now, rather than at the first statement. */
  take(frame: Frame): MaybePromise<void> {
    return this.#holding(frame, ignore);
  }

  /** What is set on the connection is meant for the pool, as there is no runner to own it. */
  leaveStateToPool(): void {
    if (this.#held) this.#held.hasState = false;
  }

  release(): MaybePromise<void> {
    this.#isReleased = true;
    // What uses the connection may be the very transaction that awaits this call.
    if (this.#turns?.isBusy) return void this.#turns.idle().then(() => this.#drop());
    const held = this.#held;
    this.#drop();
    return held?.returned;
  }

  /**
   * A refused `DROP`, or an unlock that comes after a timeout, is most likely in a `finally`. There
   * it hides the first error and skips the `release()`, so the connection is given up for the runner.
   */
  #stateNotChanged({ transaction }: TransactionLevel, error: unknown): never {
    const isRefusal =
      error instanceof TransactionRolledBackError || error instanceof TransactionEndedError;
    if (!isRefusal || !this.#held?.hasState) throw error;
    const isOver = transaction.root.ended ?? transaction.root.failure;
    if (isOver && this.#stateSince === transaction && !transaction.isManual) this.#drop();
    throw error instanceof TransactionRolledBackError ? error.cause : error;
  }

  #drop(): void {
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
    const mustKeep = !this.unit.pools.isShared || this.isMigrating || held.session.inTransaction;
    if (!mustKeep) this.#drop();
  }
}
