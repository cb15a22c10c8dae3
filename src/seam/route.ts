import {
  QueryRunnerAlreadyReleasedError,
  TransactionNotStartedError,
  type QueryRunner,
} from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { nextTurn } from '../base/timers';
import type { Action, UnitBranch } from '../connection/branch';
import { plainStatement, type Statement } from '../dialect/statement';
import { commit, rollback } from '../transaction/completion';
import { NO_FRAME, suspend, type Frame, type TransactionLevel } from '../transaction/context';
import { admit, inFlight } from '../transaction/join';
import { ManagedTransaction } from '../transaction/managed-transaction';
import { checkOptions, type CallOptions } from '../transaction/options';
import { startTrace } from '../transaction/trace';
import { RunnerConnection } from '../unit/runner-connection';
import type { Unit } from '../unit/unit';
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
  readonly connection: RunnerConnection;

  constructor(
    readonly unit: Unit,
    isReplica: boolean,
  ) {
    this.connection = new RunnerConnection(unit, isReplica);
    this.#origin = unit.frame();
    this.#madeIn = this.#origin.level?.effective;
    if (this.#madeIn) this.#madeIn.runnerOpened();
  }

  get isMigrating(): boolean {
    return this.connection.isMigrating && !this.isReleased;
  }

  get hasOwnTransaction(): boolean {
    return this.#own.length > 0;
  }

  get ownLevel(): TransactionLevel | undefined {
    return this.#own.at(-1)?.level;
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
    return !this.isReleased && branch.serves(this.unit, this.connection.held);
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
    if (!frame.level || !this.connection.isBusy) return this.#runIn(frame, statement, action);
    // What the runner has sent outside the transaction comes first, and decides the connection.
    // The extra turn lets a handler of its failure release the runner.
    const sent = this.connection.idle().then(nextTurn);
    return inFlight(
      frame.level.effective,
      () => sent.then(() => this.#runIn(frame, statement, action)),
      () => 'one of its statements failed',
    );
  }

  #runIn<T>(frame: Frame, statement: Statement, action: Action<T>): MaybePromise<T> {
    if (this.isReleased && !frame.level?.ended) throw new QueryRunnerAlreadyReleasedError();
    const { connection } = this;
    if (frame.level) return connection.inTransaction(frame, statement, action);
    this.unit.permit(frame, statement);
    return connection.outside(frame, statement, action);
  }

  /** The driver's connection, ready for what the caller sends on it. */
  connect(): MaybePromise<unknown> {
    return this.run(CONNECT, (session) => andThen(session.flush(), () => session.native));
  }

  setMigrating(isMigrating: boolean): MaybePromise<unknown> {
    this.connection.isMigrating = isMigrating;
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
    if (!this.unit.pools.isShared) await this.connection.take(frame);
    this.#own.push(own);
    startTrace(NAME)?.follow(root.transaction);
    try {
      if (this.isReleased) throw new QueryRunnerAlreadyReleasedError();
      await this.unit.inTransaction(own, CONNECT, this.connection.held, (session) =>
        session.flush(),
      );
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
    return this.hasOwnTransaction ? this.#rollbackAndLetGo() : this.connection.release();
  }

  async #rollbackAndLetGo(): Promise<void> {
    try {
      while (this.hasOwnTransaction) await this.rollbackTransaction();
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
