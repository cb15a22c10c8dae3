import type { DataSource } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { andThen, attempt, isThenable, toPromise, type MaybePromise } from '../base/maybe-promise';
import { report } from '../base/report';
import { didYouMean, quoted } from '../base/suggest';
import { settlesWithin } from '../base/timers';
import { UnitBranch } from '../connection/branch';
import type { HeldConnection } from '../connection/held-connection';
import { JtaBranch } from '../connection/jta-branch';
import { watched } from '../connection/lock-watch';
import type { Action } from '../connection/open-branch';
import { UnitParticipant } from '../connection/participant';
import type { Claim, Pool } from '../connection/pool';
import { Pools } from '../connection/pools';
import type { Resource } from '../connection/resource';
import type { Dialect } from '../dialect/dialect';
import { nameOf } from '../dialect/scanner';
import type { LocalSettings, Session } from '../dialect/session';
import { type Result, type Statement } from '../dialect/statement';
import { abort } from '../transaction/completion';
import { undo } from '../transaction/completion';
import { currentFrame, suspend, type Frame, type TransactionLevel } from '../transaction/context';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { IsolationLevel } from '../transaction/options';
import type { UnitHost } from './host';
import { settingsReader } from './local-settings';
import { wroteInReadOnly } from './read-only';

type EnlistListener = (branch: UnitBranch, frame: Frame) => void;

/**
 * One open persistence unit. It decides on which connection, and in what, each statement runs.
 * The folders above it extend it through `useFrames`, `onEnlist` and `pools.replaceWith` alone.
 */
export class Unit implements Resource {
  readonly waitTimeoutMs: number;
  readonly defaultIsolation: IsolationLevel | undefined;
  readonly askSettings: Resource['askSettings'];
  readonly pools: Pools;
  readonly participant: UnitParticipant;
  #frames = currentFrame;
  readonly #enlistListeners: EnlistListener[] = [];

  constructor(
    readonly name: string,
    readonly dataSource: DataSource,
    readonly dialect: Dialect,
    readonly host: UnitHost,
  ) {
    this.waitTimeoutMs = host.waitTimeoutMs;
    this.defaultIsolation = (
      dataSource.options as { isolationLevel?: IsolationLevel }
    ).isolationLevel;
    const { settings } = host.settings;
    this.askSettings = settings && settingsReader(name, dialect, settings);
    this.pools = new Pools(this);
    this.participant = new UnitParticipant(this, this.pools);
  }

  get pool(): Pool {
    return this.pools.primary;
  }

  get replicaPool(): Pool {
    return this.pools.replica;
  }

  /** Whether reads that may go to a replica do. */
  get readsFromReplicas(): boolean {
    return this.pools.hasReplicas && this.dataSource.defaultReplicationModeForReads() === 'slave';
  }

  /** The frame as this unit sees it. Late work that may run on its own has left its transaction. */
  frame(): Frame {
    const frame = this.#frames();
    return this.isLate(frame) ? suspend(frame) : frame;
  }

  isLate({ level }: Frame): boolean {
    if (level?.transaction.outcome !== 'committed') return false;
    return level.ended?.state === 'committed' && level.transaction.runsLateWork(this.host);
  }

  /** The commit under way, if its outcome decides whether work in `frame` runs on its own. */
  commitBefore({ level }: Frame): Promise<void> | undefined {
    return level?.transaction.commitBeforeLateWork(level, this.host);
  }

  /** Whether it has a branch in `transaction` that takes everybody's statements. */
  hasOpened(transaction: ManagedTransaction): boolean {
    const branch = this.#branchOf(transaction);
    return branch !== undefined && !branch.opening;
  }

  /** The one connection, if a read outside any transaction may use it while another has it. */
  sessionForDirtyRead({ kind, mayWrite }: Statement): Session | undefined {
    if (!this.host.settings.dirtyReads || !this.dialect.isShared) return undefined;
    const [lease] = this.pool.leases;
    if (!lease || kind !== 'read' || mayWrite) return undefined;
    // Such a database takes none, so this refuses any.
    this.askSettings?.();
    return lease.session;
  }

  /** The settings under which a statement in `frame` would run. */
  settingsIn({ level }: Frame): LocalSettings | undefined {
    const branch = level && this.#branchOf(level.transaction);
    return branch ? branch.settings : this.askSettings?.();
  }

  /** Gives `action`, which sends `statement` outside any transaction, under the caller's settings. */
  withSettings<T, Rest extends unknown[]>(
    statement: Statement,
    action: (session: Session, ...rest: Rest) => MaybePromise<T>,
  ): typeof action {
    const settings = this.askSettings?.();
    if (!settings) return action;
    return (session, ...rest) =>
      session.withSettings!(settings, statement, () => action(session, ...rest));
  }

  /** Makes `frames` the source of `frame()`. Gives a function that undoes this. */
  useFrames(frames: () => Frame): () => void {
    this.#frames = frames;
    return () => (this.#frames = currentFrame);
  }

  /** `listener` hears of each new branch before its first statement, in that statement's frame. */
  onEnlist(listener: EnlistListener): void {
    this.#enlistListeners.push(listener);
  }

  /** Rolls back the transactions that have used it, and takes back all its connections. */
  async disconnect(): Promise<void> {
    const ends = this.host.running
      .filter((transaction) => this.#branchOf(transaction))
      .map(({ root }) => {
        const why = `the DataSource of unit '${this.name}' was destroyed while it was running`;
        abort(root, new TransactionStateError(`The ${root.label} is rolled back: ${why}.`));
        return toPromise(() => root.ending);
      });
    await settlesWithin(Promise.allSettled(ends), this.waitTimeoutMs);
    await this.pools.endStandIn().catch((error: unknown) => report(this.host, error));
    this.pools.releaseHeld();
    await this.pools.drain();
  }

  /** The host's transactions must have ended. */
  async close(): Promise<void> {
    await this.pools.endStandIn().catch((error: unknown) => report(this.host, error));
    await this.pools.drain(() => this.host.closedError(this.name));
    await this.dialect.close();
  }

  /**
   * Runs `action`, which sends `statement`, in the transaction of `frame`. If that leaves state on
   * the connection, `onState` may keep it past the transaction's end.
   */
  inTransaction<T>(
    frame: Frame,
    statement: Statement,
    held: HeldConnection | undefined,
    action: Action<T>,
    onState?: (held: HeldConnection) => void,
  ): MaybePromise<T> {
    const level = frame.level!.effective;
    level.transaction.checkDeadlines();
    if (level.ended) throw level.lateError(`A statement on unit '${this.name}'`);
    const mayChange = statement.kind !== 'read';
    if (mayChange) frame.write?.statementStarted();
    level.workStarted();
    let isFlushing = false;
    return attempt(
      () => {
        this.permit(frame, statement);
        const send = this.leavesState(statement) ? this.#holding(action, onState) : action;
        const flushing = level.transaction.contexts?.beforeStatement(this, frame, statement);
        if (!flushing) return this.#inBranch(frame, level, statement, held, send);
        isFlushing = true;
        return flushing.then(() => {
          isFlushing = false;
          level.assertActive(`A statement on unit '${this.name}'`);
          return this.#inBranch(frame, level, statement, held, send);
        });
      },
      (result) => {
        const changedNothing = statement.kind === 'write' && (result as Result).affected === 0;
        if (changedNothing) frame.write?.statementChangedNothing();
        if (statement.kind === 'other') this.#followSavepoint(level, statement);
        level.transaction.contexts?.afterStatement(this, frame, statement);
        level.workEnded();
        return result;
      },
      (error) => {
        if (!level.ended && !level.blocked && !isFlushing)
          level.statementFailed(this.name, error, !statement.isNative);
        level.workEnded();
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
    return pool.use(this.claim('a statement outside any transaction', frame), (session) =>
      watched(action(session), this, session, frame.suspended),
    );
  }

  /** On a shared connection, what one sets is meant for all. */
  leavesState(statement: Statement): boolean {
    return !this.pools.isShared && statement.changesSession;
  }

  claim(holder: string, { suspended }: Frame): Claim {
    return { holder, suspended, waitMs: this.waitTimeoutMs };
  }

  /** Refuses a statement that the calls above it have ruled out. */
  permit({ level, unitLimits, readOnlyCall }: Frame, { kind, mayWrite, control }: Statement): void {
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
    if (readOnlyCall !== undefined && mayWrite) throw wroteInReadOnly(readOnlyCall, this.name);
    if (!level || !control) return;
    // The server's answers show when a script has ended the transaction, but by then it has run.
    if (kind === 'control' || readOnlyCall !== undefined || level.transaction.readOnly) {
      throw new TransactionStateError(
        `${control.toUpperCase()} was sent to unit '${this.name}' inside ${level.label}, which ` +
          `begins and ends its own work and cannot follow SQL that does. Use propagation ` +
          `'NESTED' or 'REQUIRES_NEW' instead.`,
      );
    }
  }

  /** What saves have put into objects goes with the application's own `ROLLBACK TO`. */
  #followSavepoint(level: TransactionLevel, { first }: Statement): void {
    const mark = `${this.name} ${nameOf(first.at(-1))}`;
    if (first[0] === 'savepoint') level.transaction.useUndoLog().mark(level, mark);
    if (first[0] === 'rollback') undo(level, (unit) => unit === this.name, mark);
  }

  #holding<T>(action: Action<T>, onState?: (held: HeldConnection) => void): Action<T> {
    return (session, turns, branch) => {
      const held = branch!.hold(this.pools);
      onState?.(held);
      held.hasState = true;
      return action(session, turns);
    };
  }

  #inBranch<T>(
    frame: Frame,
    level: TransactionLevel,
    statement: Statement,
    held: HeldConnection | undefined,
    action: Action<T>,
  ): MaybePromise<T> {
    const { transaction } = level;
    const again = (): MaybePromise<T> => {
      level.assertActive(`A statement on unit '${this.name}'`);
      return this.#inBranch(frame, level, statement, held, action);
    };
    const branch = this.#branchOf(transaction, held) ?? this.#enlist(frame, transaction, held);
    if (isThenable(branch)) return andThen(branch, again);
    if (branch.opening) {
      // What a subscriber sets up at the start must not be undone with a savepoint.
      const isOwn = frame.write?.outermost === branch.opening.write;
      return isOwn
        ? branch.run(level, undefined, statement, action)
        : branch.opening.done.then(again);
    }
    if (!transaction.savepoints) return branch.run(level, undefined, statement, action);
    return transaction.savepoints.inTurn(level, this.name, statement.kind !== 'read', (open) =>
      branch.run(level, open, statement, action),
    );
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
      ? new JtaBranch(
          this,
          transaction,
          pool,
          host.units.size > 1,
          this.participant,
          host.coordinator,
        )
      : new UnitBranch(this, transaction, pool);
    const [first] = transaction.branches as UnitBranch[];
    if (transaction.branches.push(branch) === 2) first!.secondBranchEnlisted();
    for (const listener of this.#enlistListeners) listener(branch, frame);
    return branch;
  }

  #mayUseReplica({ readOnly, isolation, leastIsolation }: ManagedTransaction): boolean {
    if (!readOnly || !this.readsFromReplicas) return false;
    // A standby refuses SERIALIZABLE.
    return ![isolation ?? this.defaultIsolation, leastIsolation].includes('SERIALIZABLE');
  }
}
