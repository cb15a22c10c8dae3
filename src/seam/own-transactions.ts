import {
  QueryRunnerAlreadyReleasedError,
  TransactionNotStartedError,
  type QueryRunner,
} from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { toPromise } from '../base/maybe-promise';
import { report } from '../base/report';
import { wordSet } from '../dialect/scanner';
import { plainStatement, type Statement } from '../dialect/statement';
import { commit, rollback } from '../transaction/completion';
import {
  currentFrame,
  runInFrame,
  suspend,
  type Frame,
  type TransactionLevel,
} from '../transaction/context';
import { runInTransaction } from '../transaction/current';
import { admit } from '../transaction/join';
import { ManagedTransaction } from '../transaction/managed-transaction';
import {
  checkOptions,
  ISOLATION_LEVELS,
  type CallOptions,
  type TransactionOptions,
} from '../transaction/options';
import { startTrace } from '../transaction/trace';
import type { Announcer } from './announcer';
import { begunBy, savepointAnnouncer, type BeginnerRoute } from './transaction-events';

/** Stands for no statement, where only the connection is wanted. */
export const CONNECT = plainStatement('SELECT');
const NAME = 'queryRunner.startTransaction';

const UNFOLLOWED = wordSet('prepare prepared chain');

export type LevelFrame = Frame & { readonly level: TransactionLevel };

interface OwnerRoute extends BeginnerRoute {
  readonly refusesAsReleased: boolean;
  frame(): Frame;
}

interface Opened {
  readonly frame: LevelFrame;
  /** Only for a savepoint: a transaction's events come with its branches. */
  readonly announcer?: Announcer | undefined;
  /** The level's activity when it had begun. */
  activity?: number;
}

/** The transaction and the savepoints that one query runner has opened. */
export class OwnTransactions {
  /** What `startTransaction()` has opened, outermost first. */
  readonly #opened: Opened[] = [];
  /** How many calls of `transaction()` are under way on the runner. */
  #calls = 0;
  /** Somebody else's transaction, in which the runner's last savepoint has ended. */
  #leftIn: ManagedTransaction | undefined;
  /** SQL has ended the runner's transaction, and `commitTransaction()` is still to come. */
  #isInterrupted = false;
  #lastRoot: TransactionLevel | undefined;

  constructor(
    private readonly route: OwnerRoute,
    private readonly runner: QueryRunner,
  ) {}

  get frame(): LevelFrame | undefined {
    return this.#opened.at(-1)?.frame;
  }

  /** Of the last transaction that the runner began. */
  get wasRolledBack(): boolean {
    return this.#lastRoot?.state === 'rolled-back';
  }

  /** Whether the runner has begun a transaction, and nothing has run in it. */
  get isUnused(): boolean {
    return this.#isRoot && this.frame!.level.activity === this.#opened[0]!.activity;
  }

  /** Whether it is in a transaction of its own with no savepoint, or between two of them. */
  get followsSql(): boolean {
    const { level } = this.route.frame();
    return level ? this.#isRoot && level === this.frame!.level : this.#isInterrupted;
  }

  /** TypeORM's `isTransactionActive`, for a runner whose statements would go to `level`. */
  isActiveIn(level: TransactionLevel | undefined): boolean {
    if (!level) return this.#isInterrupted;
    return level.transaction !== this.#leftIn || this.#depth > 0;
  }

  async start(given: unknown, name = NAME): Promise<void> {
    const { route } = this;
    const options: CallOptions = { name, ...checkOptions(given, `${NAME}()`) };
    const committing = route.unit.commitBefore(route.frame());
    if (committing) await committing;
    if (route.refusesAsReleased) throw new QueryRunnerAlreadyReleasedError();
    const frame = route.frame();
    const parent = frame.level?.effective;
    const isInside = parent && (this.frame ?? parent.ended?.state !== 'committed');
    await (isInside ? this.#startSavepoint(options, frame, parent) : this.#begin(options, frame));
    this.#isInterrupted = false;
  }

  /** After a failure it stays open, as in TypeORM, for the `rollback()` that follows. */
  async commit(): Promise<void> {
    const opened = this.#opened.at(-1);
    if (!opened) return this.#endInterrupted();
    const { frame, announcer } = opened;
    const { level } = frame;
    if (announcer && !level.ended && !level.failure) await announcer.before('Commit');
    if (level.state !== 'active') throw level.endedError('commitTransaction()');
    await commit(level, frame);
    this.#pop();
    if (announcer) await announcer.after('Commit').catch(this.#report);
  }

  async rollback(): Promise<void> {
    const opened = this.#opened.at(-1);
    if (!opened) return this.#calls > 0 ? this.#giveUpCall() : this.#endInterrupted();
    const { frame, announcer } = opened;
    if (announcer) await announcer.before('Rollback').catch(this.#report);
    const ended = toPromise(() => rollback(frame.level, undefined));
    this.#pop();
    await ended;
    if (announcer) await announcer.after('Rollback').catch(this.#report);
  }

  async rollbackAll(): Promise<void> {
    while (this.frame) await this.rollback();
  }

  /** Counts a transaction that a call has begun as the runner's, until the result is called. */
  adopt(transaction: ManagedTransaction): () => void {
    this.#calls++;
    return () => {
      this.#calls--;
      this.#leftIn = transaction;
    };
  }

  /** Runs `work` as TypeORM's `transaction()` does: in a savepoint if there is a transaction. */
  async call<T>(options: TransactionOptions, work: () => Promise<T>): Promise<T> {
    const { route, runner } = this;
    const outer = route.frame().level;
    const announcer =
      outer && !outer.ended
        ? savepointAnnouncer(outer.transaction, runner, this.#depth)
        : undefined;
    const body = async (): Promise<T> => {
      const level = currentFrame().level!;
      if (!level.parent) {
        level.transaction.allowLateWork();
        begunBy(level.transaction, runner, route);
      }
      if (!announcer) return work();
      try {
        await announcer.after('Start');
        const result = await work();
        if (!level.failure) await announcer.before('Commit');
        return result;
      } catch (error) {
        await announcer.before('Rollback').catch(this.#report);
        throw error;
      }
    };

    if (announcer) await announcer.before('Start');
    this.#calls++;
    const ended = runInFrame(route.frame(), () =>
      runInTransaction(body, { ...options, propagation: 'NESTED' }),
    );
    const [result] = await Promise.allSettled([ended]);
    this.#calls--;
    await announcer
      ?.after(result.status === 'fulfilled' ? 'Commit' : 'Rollback')
      .catch(this.#report);
    return ended;
  }

  /**
   * Does what `BEGIN`, `COMMIT` or `ROLLBACK` asks of the runner's own transaction, as a migration
   * does around a statement that no transaction allows. Gives nothing for any other statement.
   */
  follow({ kind, first, isScript }: Statement): Promise<void> | undefined {
    const isPlain = kind === 'control' && !isScript && !first.some((word) => UNFOLLOWED.has(word));
    if (!isPlain || !this.followsSql) return undefined;
    const [verb] = first;
    if (verb === 'begin' || verb === 'start') {
      const words = first.join(' ').toUpperCase();
      const isolation = ISOLATION_LEVELS.find((level) => words.includes(level));
      // PostgreSQL takes a second BEGIN for a slip, and goes on.
      if (this.frame) return isolation || first.includes('only') ? undefined : Promise.resolve();
      return this.start({ isolation, readOnly: first.includes('only') });
    }
    const ended = verb === 'commit' || verb === 'end' ? this.commit() : this.rollback();
    return ended.then(() => void (this.#isInterrupted = true));
  }

  get #depth(): number {
    return this.#opened.length + this.#calls;
  }

  get #isRoot(): boolean {
    return this.#depth === 1 && this.frame !== undefined && !this.frame.level.parent;
  }

  async #startSavepoint(
    options: CallOptions,
    frame: Frame,
    parent: TransactionLevel,
  ): Promise<void> {
    const { transaction } = parent;
    const announcer = savepointAnnouncer(transaction, this.runner, this.#depth);
    if (announcer && !parent.ended) await announcer.before('Start');
    parent.assertActive(`${NAME}()`);
    admit(options, transaction);
    const level = transaction.nest(parent, options.name, this.route.unit.name);
    transaction.contexts?.savepointMade(level);
    this.#opened.push({ frame: { ...frame, level, isOwner: true }, announcer });
    if (announcer) await announcer.after('Start');
  }

  async #begin(options: CallOptions, outer: Frame): Promise<void> {
    const { route } = this;
    const { unit, connection } = route;
    const { suspended } = suspend(outer);
    const transaction = new ManagedTransaction(options, suspended, true);
    transaction.allowLateWork();
    begunBy(transaction, this.runner, route);
    const opened: Opened = {
      frame: { ...outer, level: transaction.root, isOwner: true, suspended, managed: undefined },
    };
    // A runner's transactions and the statements between them share one connection.
    if (!unit.pools.isShared) await connection.take(outer);
    this.#opened.push(opened);
    this.#lastRoot = transaction.root;
    startTrace(options.name)?.follow(transaction);
    try {
      if (route.refusesAsReleased) throw new QueryRunnerAlreadyReleasedError();
      await unit.inTransaction(opened.frame, CONNECT, connection.held, (session) =>
        session.flush(),
      );
      opened.activity = transaction.root.activity;
    } catch (error) {
      this.#opened.pop();
      await rollback(transaction.root, error);
      throw error;
    }
  }

  #pop(): void {
    const level = this.#opened.pop()?.frame.level;
    if (level?.parent && this.#depth === 0) this.#leftIn = level.transaction;
  }

  /** The call that has begun a transaction ends it, so all that its runner can do is spoil it. */
  #giveUpCall(): void {
    const level = this.route.frame().level?.effective;
    if (!level) throw new TransactionNotStartedError();
    const error = new TransactionStateError('rollbackTransaction() was called');
    level.failed('its query runner gave it up', error);
  }

  #endInterrupted(): void {
    if (!this.#isInterrupted) throw new TransactionNotStartedError();
    this.#isInterrupted = false;
  }

  /** What a subscriber throws must not change how a savepoint ends, or what its caller is told. */
  readonly #report = (error: unknown): void => report(this.route.unit.host, error);
}
