import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import { TransactionStateError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import { lockWaitTimedOut } from '../error-kind';
import type { QueryLog } from '../query-log';
import type { BeginOptions, LockView, Session } from '../session';
import { shownValues, type Result, type Statement } from '../statement';
import { effectOf } from './effect';
import { isLockTimeout, isRefusedCommit } from './errors';
import { endedUnseen, wouldCommit } from './refusals';
import type { Wire } from './wire';

export interface SessionContext {
  readonly unit: string;
  readonly log: QueryLog;
}

const GUARD = 'typeorm_units_guard';
const LOCK_WAITS = ['innodb_lock_wait_timeout', 'lock_wait_timeout'];
const UNBOUND_LOCK_WAITS = setLockWaits((name) => `${name} = @typeorm_units_${name}`);

/** One checkout of a connection, whose transactions are begun and ended by TypeORM's own runner. */
export class MysqlSession implements Session {
  wasCommittedByStatement = false;
  isPartlyCommitted = false;
  /** From `begin()` to the end of that transaction; not set by a `BEGIN` sent by hand. */
  #begun: BeginOptions | undefined;
  readonly #savepoints: string[] = [];
  #lockBound: { ms: number; isSet: boolean } | undefined;
  /** The application has the driver's connection, and may have sent anything on it. */
  #isExposed = false;

  constructor(
    private readonly runner: QueryRunner,
    private readonly wire: Wire,
    private readonly context: SessionContext,
  ) {
    // What the runner sends for a transaction is logged, and cannot outwait a lost connection.
    runner.query = ((sql: string) => this.#command(sql)) as QueryRunner['query'];
  }

  get native(): unknown {
    this.#isExposed = true;
    return this.wire.native;
  }

  get inTransaction(): boolean {
    return this.wire.inTransaction;
  }

  get isBroken(): boolean {
    return this.wire.isBroken;
  }

  async execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): Promise<Result> {
    const { sql, hidden } = statement;
    const { log } = this.context;
    const shown = shownValues(statement, values);
    const send = (): Promise<Result> => {
      const start = log.sent(sql, shown, runner);
      return this.wire.send(sql, values, statement).then(
        (result) => (log.done(start, sql, shown, runner), result),
        (error: object) => {
          // The driver's error has the text with all its values.
          if (hidden && 'sql' in error) error.sql = sql;
          throw this.#failed(error, sql, shown, runner);
        },
      );
    };
    if (!this.#begun) return send();

    const ready = this.#ready();
    if (ready) await ready;
    const effect = effectOf(sql, statement);
    if (effect === 'excludes' || (effect === 'commits' && !this.#mayCommitInParts)) {
      throw wouldCommit(this.context.unit);
    }
    if (effect !== 'none') return this.#guarded(send);
    const result = await send();
    this.wasCommittedByStatement ||= !this.inTransaction;
    return result;
  }

  /** Migrations need this. A commit would take the savepoints with it. */
  get #mayCommitInParts(): boolean {
    return this.#begun!.isManual === true && this.#savepoints.length === 0;
  }

  /** A savepoint ends with its transaction, even if the statement goes on to begin another. */
  async #guarded(send: () => Promise<Result>): Promise<Result> {
    await this.#command(`SAVEPOINT ${GUARD}`);
    const [sent] = await Promise.allSettled([send()]);
    const isIntact = await this.wire.send(`RELEASE SAVEPOINT ${GUARD}`).then(
      () => true,
      () => false,
    );
    if (!isIntact && this.#mayCommitInParts) this.isPartlyCommitted = true;
    else if (!isIntact) this.wasCommittedByStatement = true;
    if (sent.status === 'rejected') throw sent.reason;
    if (!isIntact && this.#mayCommitInParts) {
      await this.runner.commitTransaction();
      await this.#start(this.#begun!);
    }
    return sent.value;
  }

  async stream(sql: string, values: unknown[] | undefined, runner: QueryRunner): Promise<Readable> {
    if (this.#begun) await this.#ready();
    if (this.#begun && effectOf(sql) !== 'none') {
      throw new TransactionStateError(
        `In a transaction, unit '${this.context.unit}' streams only a single query, since ` +
          `anything else might commit. Use query() instead.`,
      );
    }
    this.context.log.sent(sql, values, runner);
    return this.wire.stream(sql, values);
  }

  boundLockWaits(ms: number): void {
    this.#lockBound ??= { ms, isSet: false };
  }

  async begin(options: BeginOptions): Promise<void> {
    this.wasCommittedByStatement = this.isPartlyCommitted = false;
    this.#savepoints.length = 0;
    await this.#start(options);
    this.#begun = options;
  }

  async #start({ isolation, readOnly }: BeginOptions): Promise<void> {
    try {
      if (readOnly) await this.#command('SET TRANSACTION READ ONLY');
      await this.runner.startTransaction(isolation);
    } catch (error) {
      // What was set for this transaction would apply to the next.
      this.destroy();
      throw error;
    }
  }

  flush(): Promise<void> | undefined {
    return this.wire.idle();
  }

  async savepoint(name: string): Promise<void> {
    await this.#command(`SAVEPOINT ${name}`);
    this.#savepoints.push(name);
  }

  async releaseSavepoint(name: string): Promise<void> {
    await this.#command(`RELEASE SAVEPOINT ${name}`);
    this.#savepoints.splice(this.#savepoints.indexOf(name));
  }

  async rollbackToSavepoint(name: string): Promise<void> {
    await this.#command(`ROLLBACK TO SAVEPOINT ${name}`);
    await this.releaseSavepoint(name);
  }

  /** No constraint is deferred, but a connection that is known to be lost should commit no unit. */
  async checkConstraints(): Promise<void> {
    if (this.isBroken) await this.#command('COMMIT');
  }

  async commit(): Promise<boolean> {
    if (this.#isExposed && !this.isBroken) await this.wire.refresh();
    await this.wire.idle();
    this.#assertOpen();
    await this.runner.commitTransaction();
    await this.#ended();
    return true;
  }

  leavesOutcomeUnknown(error: unknown): boolean {
    return !isRefusedCommit(error);
  }

  async rollback(): Promise<void> {
    if (this.isBroken) return;
    if (this.#begun) await this.runner.rollbackTransaction();
    else if (this.inTransaction) await this.#command('ROLLBACK');
    await this.#ended();
  }

  get locks(): LockView {
    return this.wire.locks;
  }

  /** Closing would free the locks as well, but only a moment after the caller has been told. */
  async reset(): Promise<void> {
    await this.#command('DO RELEASE_ALL_LOCKS()').finally(() => this.destroy());
  }

  cancel(): void {
    this.wire.cancel();
  }

  destroy(): void {
    this.wire.destroy();
  }

  release(): void {
    if (this.#lockBound?.isSet) this.destroy();
    this.wire.release();
  }

  #ready(): Promise<unknown> | undefined {
    const idle = this.wire.idle();
    if (idle) return idle.then(() => this.#ready());
    this.#assertOpen();
    const bound = this.#lockBound;
    if (!bound || bound.isSet) return undefined;
    bound.isSet = true;
    return this.#command(boundLockWaitsSql(bound.ms));
  }

  /** Without a transaction, a statement would commit on its own and `COMMIT` would succeed. */
  #assertOpen(): void {
    if (this.inTransaction || this.isBroken) return;
    this.wasCommittedByStatement ||= this.#isExposed;
    throw endedUnseen(this.context.unit);
  }

  /** Never fails, since the transaction's outcome is settled. */
  async #ended(): Promise<void> {
    const wasBound = this.#lockBound?.isSet;
    this.#begun = this.#lockBound = undefined;
    if (!wasBound) return;
    await this.#command(UNBOUND_LOCK_WAITS).then(ignore, () => this.destroy());
  }

  #command(sql: string): Promise<Result> {
    this.context.log.note(sql);
    return this.wire.send(sql).catch((error: unknown) => {
      throw this.#failed(error, sql);
    });
  }

  #failed(error: unknown, sql: string, values?: readonly unknown[], runner?: QueryRunner): Error {
    const { log, unit } = this.context;
    const cause = log.failed(error, sql, values, runner);
    return this.#lockBound && isLockTimeout(error)
      ? lockWaitTimedOut(unit, undefined, cause)
      : cause;
  }
}

function boundLockWaitsSql(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  return setLockWaits(
    (name) => `@typeorm_units_${name} = @@${name}, ${name} = LEAST(@@${name}, ${seconds})`,
  );
}

function setLockWaits(assignment: (name: string) => string): string {
  return `SET ${LOCK_WAITS.map(assignment).join(', ')}`;
}
