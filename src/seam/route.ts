import { QueryRunnerAlreadyReleasedError, type QueryRunner } from 'typeorm';
import { andThen, ignore, toPromise, type MaybePromise } from '../base/maybe-promise';
import { nextTurn } from '../base/timers';
import type { UnitBranch } from '../connection/branch';
import type { Action } from '../connection/open-branch';
import type { Statement } from '../dialect/statement';
import { NO_FRAME, suspend, type Frame, type TransactionLevel } from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { RunnerConnection } from '../unit/runner-connection';
import type { Unit } from '../unit/unit';
import { CONNECT, OwnTransactions, type LevelFrame } from './own-transactions';
import { dataOf, hearsTransactions } from './transaction-events';

/** Where the statements of one query runner go. That is decided anew for each of them. */
export class Route {
  isReleased = false;
  /** The frame to fall back on when the runner is used where the context has been lost. */
  #origin: Frame;
  /** The level that expects to see this runner released. */
  readonly #madeIn: TransactionLevel | undefined;
  #bound: LevelFrame | undefined;
  #avoids: ((transaction: ManagedTransaction) => boolean) | undefined;
  readonly connection: RunnerConnection;
  #own: OwnTransactions | undefined;

  constructor(
    readonly unit: Unit,
    isReplica: boolean,
    private readonly runner: QueryRunner,
  ) {
    this.connection = new RunnerConnection(unit, isReplica);
    this.#origin = unit.frame();
    this.#madeIn = this.#origin.level?.effective;
    if (this.#madeIn) this.#madeIn.runnerOpened();
  }

  get own(): OwnTransactions {
    return (this.#own ??= new OwnTransactions(this, this.runner));
  }

  get isMigrating(): boolean {
    return this.connection.isMigrating && !this.isReleased;
  }

  get isTransactionActive(): boolean {
    return this.connection.isInRawTransaction || this.own.isActiveIn(this.frame().level);
  }

  /** TypeORM never releases the runner of a shared connection. But a straggler must not commit alone. */
  get refusesAsReleased(): boolean {
    return this.isReleased && (!this.unit.dialect.isShared || this.#own?.wasRolledBack === true);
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

  /** Keeps the runner's statements out of the transactions for which `test` holds. */
  avoid(test: (transaction: ManagedTransaction) => boolean): void {
    this.#avoids = test;
  }

  /** Tells `level` that a statement is about to follow, if the runner was made elsewhere. */
  expectIn(level: TransactionLevel): void {
    if (level !== this.#madeIn) level.runnerOpened();
  }

  /** Whether the runner's statements in that branch's transaction go to that branch. */
  reaches(branch: UnitBranch): boolean {
    return !this.isReleased && branch.serves(this.unit, this.connection.held);
  }

  frame(): Frame {
    const current = this.unit.frame();
    const bound = this.#bound && !this.unit.isLate(this.#bound) ? this.#bound : undefined;
    const own = this.#own?.frame ?? bound;
    if (own && !isAfterHookOf(own.level.transaction, current))
      return current.level?.isWithin(own.level) ? current : own;
    if (current.level && this.#avoids?.(current.level.transaction))
      return this.#origin.level && !this.#origin.level.ended ? this.#origin : suspend(current);
    return orOrigin(current, this.#origin);
  }

  run<T>(statement: Statement, action: Action<T>): MaybePromise<T> {
    const frame = this.frame();
    const committing = this.unit.commitBefore(frame);
    if (committing) return committing.then(() => this.run(statement, action));
    if (!frame.level || !this.connection.isBusy) return this.#runIn(frame, statement, action);
    // What the runner has sent outside the transaction comes first, and decides the connection.
    // The extra turn lets a handler of its failure release the runner.
    const sent = this.connection.idle().then(nextTurn);
    return inFlight(
      frame.level.effective,
      () => sent.then(() => this.#runIn(frame, statement, action)),
      () => ({ what: 'one of its statements failed', unit: this.unit.name }),
    );
  }

  #runIn<T>(frame: Frame, statement: Statement, action: Action<T>): MaybePromise<T> {
    if (this.refusesAsReleased && !frame.level?.ended) throw new QueryRunnerAlreadyReleasedError();
    const { connection } = this;
    if (frame.level) return connection.inTransaction(frame, statement, action);
    this.unit.permit(frame, statement);
    return connection.outside(frame, statement, action);
  }

  /** Enlists the unit now if subscribers have yet to hear that the transaction has started. */
  announceStart(): Promise<void> | undefined {
    const { unit, runner } = this;
    const { level } = this.frame();
    if (!level || level.ended || !hearsTransactions(unit.dataSource)) return undefined;
    const { transaction } = level;
    if (unit.hasOpened(transaction)) return undefined;
    const data = dataOf(transaction);
    return toPromise(() => this.run(CONNECT, ignore)).then(() => {
      if (runner.data === data) runner.data = dataOf(transaction);
    });
  }

  /** The driver's connection, ready for what the caller sends on it. */
  connect(): MaybePromise<unknown> {
    return this.run(CONNECT, (session) => andThen(session.flush(), () => session.native));
  }

  setMigrating(isMigrating: boolean): MaybePromise<unknown> {
    this.connection.isMigrating = isMigrating;
    return this.frame().level ? undefined : this.connect();
  }

  release(): MaybePromise<void> {
    if (!this.isReleased) this.#madeIn?.runnerReleased();
    this.isReleased = true;
    return this.#own?.frame ? this.#rollbackAndLetGo() : this.connection.release();
  }

  async #rollbackAndLetGo(): Promise<void> {
    try {
      await this.own.rollbackAll();
    } finally {
      await this.connection.release();
    }
  }
}

/** `current`, unless the context has been lost: then the transaction of `origin` still counts. */
export function orOrigin(current: Frame, origin: Frame): Frame {
  const { level } = origin;
  return current === NO_FRAME && level && level.ended?.state !== 'committed' ? origin : current;
}

function isAfterHookOf(transaction: ManagedTransaction, { suspended }: Frame): boolean {
  return transaction.outcome !== undefined && suspended.includes(transaction);
}
