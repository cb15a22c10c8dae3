import type { QueryResult, QueryRunner } from 'typeorm';
import { ignore } from '../../base/maybe-promise';
import { clearTimeout, now, setTimeout } from '../../base/timers';
import { driverErrorOf } from '../error-kind';
import type { QueryLog } from '../query-log';
import { wordSet } from '../scanner';
import type { BeginOptions, LockView, Session } from '../session';
import { FOREIGN_KEY_MESSAGE } from '../sqlite/errors';
import type { Ask, Row } from '../sqlite/violations';
import type { Result, Statement } from '../statement';
import { levelFor, type Profile } from './profile';
import { givenUp, inDoubt, mightCommit, notSaved, sentByHand, unsupported } from './refusals';

export interface SessionContext {
  readonly unit: string;
  readonly profile: Profile;
  readonly log: QueryLog;
  readonly waitTimeoutMs: number;
}

const ON_SAVEPOINTS = wordSet('savepoint release rollback');

/**
 * One checkout of a connection, through TypeORM's query runner alone. The runner does not show
 * whether the database has ended a transaction. So whatever might end one is refused, and after a
 * failure nothing is sent until the rollback to a savepoint has proved the transaction alive.
 */
export class GenericSession implements Session {
  readonly wasCommittedByStatement = false;
  /** From before `BEGIN` until the database has confirmed the end. */
  inTransaction = false;
  /** The failure that leaves the transaction in doubt. */
  #doubt: Error | undefined;
  /** The failure after which the runner is good only for rolling back. */
  #breakage: Error | undefined;
  #isDestroyed = false;
  #hasWritten = false;
  #lockWaitMs: number | undefined;
  #running: { readonly since: number; readonly abandon: () => void } | undefined;
  /** Resolves once the runner is idle, whether or not anybody still waits for it. */
  #idle: Promise<void> = Promise.resolve();

  constructor(
    private readonly runner: QueryRunner,
    readonly native: unknown,
    private readonly context: SessionContext,
  ) {}

  get isBroken(): boolean {
    return this.#breakage !== undefined || this.runner.isReleased;
  }

  async execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    caller?: QueryRunner,
  ): Promise<Result> {
    const { unit, profile, log } = this.context;
    const { sql, first, control } = statement;
    if (control || ON_SAVEPOINTS.has(first[0])) throw sentByHand(unit);
    if (this.inTransaction && !profile.isContained(statement)) throw mightCommit(unit);
    await this.#assertSound();
    this.#hasWritten ||= statement.kind !== 'read' || statement.mayWrite;
    const start = log.sent(sql, values, caller);
    const result = await this.#run(async () => {
      try {
        const result = await this.#query(sql, values);
        if (first[0] === 'insert') await profile.afterInsert?.(result, this.runner);
        return result;
      } catch (error) {
        const failure = log.failed(driverErrorOf(error), sql, values, caller);
        if (this.inTransaction) this.#doubt = failure;
        throw failure;
      }
    }, this.#lockWaitMs);
    if (!this.inTransaction) await this.#save();
    log.done(start, sql, values, caller);
    return { rows: result.records ?? [], affected: result.affected, raw: result.raw as unknown };
  }

  stream(): never {
    throw unsupported(this.context.unit, 'streams', 'Read the rows in pages.');
  }

  boundLockWaits(ms: number): void {
    this.#lockWaitMs ??= ms;
  }

  async begin({ isolation, readOnly }: BeginOptions): Promise<void> {
    const { unit, profile } = this.context;
    const level = levelFor(profile, isolation);
    if (readOnly) throw unsupported(unit, 'readOnly', 'Leave the option out.');
    if (!profile.levels.includes(level)) {
      throw unsupported(unit, `isolation '${level}'`, `Use ${profile.levels.join(' or ')}.`);
    }
    await this.#assertSound();
    this.inTransaction = true;
    await this.#command('BEGIN', () => this.runner.startTransaction(level));
  }

  flush(): void {}

  // The runner's own nesting reuses names, and loses count when a savepoint is gone.
  async savepoint(name: string): Promise<void> {
    const { unit, profile } = this.context;
    if (profile.savepoints === 'none') {
      throw unsupported(
        unit,
        `savepoints, which 'NESTED' needs`,
        `Use 'REQUIRED' or 'REQUIRES_NEW'.`,
      );
    }
    await this.#assertSound();
    await this.#command(`SAVEPOINT ${name}`);
  }

  async releaseSavepoint(name: string): Promise<void> {
    await this.#assertSound();
    if (this.context.profile.savepoints !== 'released') return;
    await this.#command(`RELEASE SAVEPOINT ${name}`);
  }

  async rollbackToSavepoint(name: string): Promise<void> {
    if (this.#breakage) throw inDoubt(this.context.unit, this.#breakage);
    await this.#command(`ROLLBACK TO SAVEPOINT ${name}`);
    this.#doubt = undefined;
    await this.releaseSavepoint(name);
  }

  async checkConstraints(): Promise<void> {
    const { profile, log } = this.context;
    await this.#assertSound();
    if (!profile.hasViolations || !this.#hasWritten) return;
    const ask: Ask = async (sql) => ((await this.#command(sql)) as QueryResult).records as Row[];
    if (await profile.hasViolations(ask))
      throw log.failed(new Error(FOREIGN_KEY_MESSAGE), 'COMMIT');
  }

  async commit(): Promise<boolean> {
    await this.#assertSound();
    await this.#command('COMMIT', () => this.runner.commitTransaction());
    this.#ended();
    await this.#save();
    return true;
  }

  leavesOutcomeUnknown(error: unknown): boolean {
    // In doubt, no COMMIT was sent.
    return !this.#doubt && !this.context.profile.isRefusedCommit(driverErrorOf(error));
  }

  async rollback(): Promise<void> {
    // Once destroyed, it rolls back by itself when the runner is idle.
    if (this.inTransaction && !this.#isDestroyed) await this.#run(() => this.#undo());
  }

  /** Who holds a lock cannot be asked, so a waiter that its own caller may block gets a time limit. */
  get locks(): LockView {
    const blockers = (): Promise<never[]> => {
      const since = this.#running?.since ?? Infinity;
      if (now() - since > this.context.waitTimeoutMs) this.destroy();
      return Promise.resolve([]);
    };
    return { database: this.context, id: undefined, blockers };
  }

  /** The runner has no way to. */
  cancel(): void {}

  destroy(): void {
    this.#isDestroyed = true;
    this.#breakage ??= givenUp(this.context.unit, this.inTransaction);
    this.#running?.abandon();
    this.settle().catch(ignore);
  }

  release(): void {
    // A connection that may still be in a transaction must not reach its next user.
    const isSafe = this.settle().then(
      () => true,
      () => this.context.profile.rollsBackOnRelease,
    );
    isSafe.then((may) => (may ? this.runner.release() : undefined)).catch(ignore);
  }

  /** Waits for the runner, and rolls back what is left. Fails if a transaction may remain. */
  settle(): Promise<void> {
    const settled = this.#idle.then(() => (this.inTransaction ? this.#undo() : undefined));
    this.#idle = settled.catch(ignore);
    return settled;
  }

  async #undo(): Promise<void> {
    const { profile, log } = this.context;
    log.note('ROLLBACK');
    try {
      if (this.runner.isTransactionActive) await this.runner.rollbackTransaction();
    } catch (error) {
      this.#breakage ??= error as Error;
      if (!profile.isNeedlessRollback?.(driverErrorOf(error))) throw error;
    }
    this.#hasWritten = false;
    this.#ended();
  }

  #ended(): void {
    this.inTransaction = false;
    this.#doubt = this.#lockWaitMs = undefined;
  }

  async #save(): Promise<void> {
    const { profile, unit } = this.context;
    if (!this.#hasWritten) return;
    this.#hasWritten = false;
    if (!profile.save) return;
    await this.#run(() => profile.save!()).catch((error: unknown) => {
      throw notSaved(unit, error);
    });
  }

  async #assertSound(): Promise<void> {
    // The driver may have swapped the connection, as sql.js does to load a database.
    if (this.inTransaction && (await this.runner.connect()) !== this.native) {
      this.#doubt ??= new Error('the connection was replaced');
    }
    const cause = this.#doubt ?? this.#breakage;
    if (cause) throw inDoubt(this.context.unit, cause);
  }

  #command(sql: string, send: () => Promise<unknown> = () => this.#query(sql)): Promise<unknown> {
    const { log } = this.context;
    log.note(sql);
    return this.#run(() =>
      send().catch((error: unknown) => {
        // Set first, in case the logger throws.
        this.#breakage ??= error as Error;
        throw log.failed(driverErrorOf(error), sql);
      }),
    );
  }

  #query(sql: string, values?: readonly unknown[]): Promise<QueryResult> {
    return this.runner.query(sql, values as unknown[] | undefined, true);
  }

  /** Fails as soon as the session is destroyed, although the work goes on. */
  #run<T>(work: () => Promise<T>, limitMs?: number): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      // It would come after the rollback, and commit on its own.
      if (this.#isDestroyed) throw inDoubt(this.context.unit, this.#breakage);
      const timer = limitMs === undefined ? undefined : setTimeout(() => this.destroy(), limitMs);
      const abandon = (): void => reject(givenUp(this.context.unit, this.inTransaction));
      this.#running = { since: now(), abandon };
      const done = this.#idle.then(work).finally(() => {
        clearTimeout(timer);
        this.#running = undefined;
      });
      this.#idle = done.then(resolve, reject);
    });
  }
}
