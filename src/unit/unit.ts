import type { DataSource } from 'typeorm';
import type { Dialect, Session } from '../dialect/dialect';
import type { Result, Statement } from '../dialect/statement';
import { currentFrame, type Frame } from '../transaction/context';
import { TransactionStateError } from '../base/errors';
import type { Level } from '../transaction/level';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { andThen, attempt, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { IsolationLevel } from '../transaction/options';
import { didYouMean, quoted } from '../base/suggest';
import { UnitBranch, type Action } from '../connection/branch';
import type { HeldConnection } from '../connection/held-connection';
import type { UnitHost } from './host';
import { JtaBranch } from '../connection/jta-branch';
import { UnitParticipant } from '../connection/participant';
import { Pool, type Claim } from '../connection/pool';
import { watchForSelfBlock } from '../connection/self-block';
import { announceTransaction, TrackingBroadcaster } from '../seam/transaction-events';

const NO_SAVEPOINTS: readonly Level[] = [];

/** One open persistence unit. It decides on which connection, and in what, each statement runs. */
export class Unit {
  pool: Pool;
  /** The same as `pool` where there are no replicas. */
  replicaPool: Pool;
  /** Set while a test's sandbox stands in for the pools and the dialect. */
  sandbox: { rollback(): Promise<void> } | undefined;
  /** What tells listeners and subscribers of a query runner's writes. */
  Broadcaster = TrackingBroadcaster;
  /** The frame as this unit sees it. */
  frame: () => Frame = currentFrame;
  readonly participant = new UnitParticipant(this);
  /** The connections that query runners keep for themselves. */
  readonly held = new Set<HeldConnection>();
  readonly defaultIsolation: IsolationLevel | undefined;

  constructor(
    readonly name: string,
    readonly dataSource: DataSource,
    public dialect: Dialect,
    readonly host: UnitHost,
  ) {
    this.defaultIsolation = (
      dataSource.options as { isolationLevel?: IsolationLevel }
    ).isolationLevel;
    const poolOf = (size: number, replica: boolean): Pool =>
      new Pool(name, {
        size,
        subject: dialect.isShared
          ? `the database's one connection`
          : `a connection (pool of ${size})`,
        remedy: dialect.isShared ? 'SQLite runs one transaction at a time.' : 'Or raise poolSize.',
        open: () => dialect.connect(replica),
        close: (session) => session.release(),
      });
    this.pool = poolOf(dialect.poolSize, false);
    this.replicaPool =
      dialect.replicaPoolSize > 0 ? poolOf(dialect.replicaPoolSize, true) : this.pool;
  }

  /** Runs `action`, which sends `statement`, in the transaction of `frame`. */
  inTransaction<T>(
    frame: Frame,
    statement: Statement,
    held: HeldConnection | undefined,
    action: Action<T>,
  ): MaybePromise<T> {
    const level = frame.level!.heir;
    level.transaction.checkDeadlines();
    if (level.ended) throw level.endedError(`A statement on unit '${this.name}'`);
    const mayChange = statement.kind !== 'read';
    if (mayChange) for (const write of frame.writes) write.changes++;
    level.enter();
    return attempt(
      () => {
        this.permit(frame, statement);
        return this.#inBranch(frame, level, mayChange, held, action);
      },
      (result) => {
        const changedNothing = statement.kind === 'write' && (result as Result).affected === 0;
        if (changedNothing) for (const write of frame.writes) write.changes--;
        level.leave();
        return result;
      },
      (error) => {
        if (!level.ended && !level.blocked) level.failStatement(this.name, error);
        level.leave();
        throw error;
      },
    );
  }

  /** Runs `action` on a connection from `pool`, where it commits on its own. */
  outside<T>(
    frame: Frame,
    pool: Pool,
    action: (session: Session) => MaybePromise<T>,
  ): MaybePromise<T> {
    return pool.use(this.claim('a statement outside any transaction', frame), (session) => {
      const result = action(session);
      if (frame.suspended.length === 0 || !isThenable(result)) return result;
      return watchForSelfBlock(this, session, frame.suspended, result);
    });
  }

  claim(holder: string, { suspended }: Frame): Claim {
    return { holder, suspended, waitMs: this.host.waitTimeoutMs };
  }

  /** Refuses a statement that the calls above it have ruled out. */
  permit({ level, unitLimits, readOnlyCall }: Frame, { kind, sql }: Statement): void {
    for (const { name, units } of unitLimits) {
      if (units.some((allowed) => this.host.refersTo(allowed, this))) continue;
      const slip = units.find(
        (allowed) => didYouMean(allowed, [this.name]) && !this.host.units.has(allowed),
      );
      throw new TransactionStateError(
        `'${name}' may use ${quoted(units) || 'no unit'}, but sent a statement to unit ` +
          `'${this.name}'. Add it to the units option.${slip ? didYouMean(slip, [this.name]) : ''}`,
      );
    }
    if (readOnlyCall !== undefined && kind === 'write') {
      throw new TransactionStateError(
        `'${readOnlyCall}' is read-only, but tried to write to unit '${this.name}'. ` +
          `Set readOnly: false on it, or move the write.`,
      );
    }
    if (level && kind === 'control') {
      throw new TransactionStateError(
        `${/\w+/.exec(sql)?.[0]} was sent to unit '${this.name}' inside ${level.label}, which ` +
          `begins and ends its own work. Use propagation 'NESTED' or 'REQUIRES_NEW' instead.`,
      );
    }
  }

  #inBranch<T>(
    frame: Frame,
    level: Level,
    mayChange: boolean,
    held: HeldConnection | undefined,
    action: Action<T>,
  ): MaybePromise<T> {
    const { transaction } = level;
    const again = (): MaybePromise<T> => {
      level.assertActive(`A statement on unit '${this.name}'`);
      return this.#inBranch(frame, level, mayChange, held, action);
    };
    const branch = this.#branchOf(transaction, held) ?? this.#enlist(frame, transaction, held);
    if (isThenable(branch)) return andThen(branch, again);
    if (branch.opening) {
      // What a subscriber sets up at the start must not be undone with a savepoint.
      const isOwn = frame.writes.some((write) => write === branch.opening!.write);
      return isOwn ? branch.run(level, NO_SAVEPOINTS, action) : branch.opening.done.then(again);
    }
    if (!transaction.savepoints) return branch.run(level, NO_SAVEPOINTS, action);
    return transaction.savepoints.inTurn(level, this.name, (open) => {
      if (mayChange) for (const other of open) other.holdsForeignWrites ||= !level.isWithin(other);
      return branch.run(level, open, action);
    });
  }

  #branchOf(transaction: ManagedTransaction, held?: HeldConnection): UnitBranch | undefined {
    for (const branch of transaction.branches as UnitBranch[]) {
      if (branch.serves(this, held)) return branch;
    }
    return undefined;
  }

  /** Gives a promise if the transaction must wait and then ask again. */
  #enlist(
    frame: Frame,
    transaction: ManagedTransaction,
    held: HeldConnection | undefined,
  ): UnitBranch | Promise<void> {
    const { host } = this;
    host.admit(transaction, this.name);
    const isTwoPhase = host.strategy(transaction.strategy).twoPhase === true;
    if (isTwoPhase && !host.coordinator.isReady) return host.coordinator.start();

    const pool = held?.pool ?? (this.#mayUseReplica(transaction) ? this.replicaPool : this.pool);
    const branch = isTwoPhase
      ? new JtaBranch(this, transaction, pool, host.units.size > 1)
      : new UnitBranch(this, transaction, pool);
    transaction.branches.push(branch);
    if (this.dataSource.subscribers.length > 0) announceTransaction(branch, frame);
    return branch;
  }

  #mayUseReplica({ readOnly, isolation, leastIsolation }: ManagedTransaction): boolean {
    if (!readOnly || this.replicaPool === this.pool) return false;
    // A standby refuses SERIALIZABLE.
    const isSerializable = [isolation ?? this.defaultIsolation, leastIsolation].includes(
      'SERIALIZABLE',
    );
    return !isSerializable && this.dataSource.defaultReplicationModeForReads() === 'slave';
  }
}
