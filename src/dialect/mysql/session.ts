import type { Readable } from 'node:stream';
import type { QueryResult, QueryRunner } from 'typeorm';
import { TransactionStateError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import type { BeginOptions, Session } from '../dialect';
import type { QueryLog } from '../query-log';
import type { Result, Statement } from '../statement';
import type { Engine, Link } from './old-engine';
import { endedUnseen, lockWaitRanOut, wouldCommit } from './refusals';

export interface SessionContext {
  readonly unit: string;
  readonly engine: Engine;
  readonly log: QueryLog;
}

const GUARD = 'typeorm_units_guard';

/** One checkout of a connection, whose transactions are begun and ended by TypeORM's own runner. */
export class GenericSession implements Session {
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
    private readonly link: Link,
    private readonly context: SessionContext,
  ) {
    // What the runner sends for a transaction is logged, and cannot outwait a lost connection.
    runner.query = ((sql: string) => this.#command(sql)) as QueryRunner['query'];
  }

  get native(): unknown {
    this.#isExposed = true;
    return this.link.native;
  }

  get inTransaction(): boolean {
    return this.link.inTransaction;
  }

  get isBroken(): boolean {
    return this.link.isBroken;
  }

  async execute(
    { sql, isFixed }: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): Promise<Result> {
    const { log } = this.context;
    const send = async (): Promise<Result> => {
      const start = log.sent(sql, values, runner);
      const result = await this.link.send(sql, values, isFixed).catch((error: unknown) => {
        throw this.#failed(error, sql, values, runner);
      });
      log.done(start, sql, values, runner);
      return { rows: result.records, affected: result.affected, raw: result.raw as unknown };
    };
    if (!this.#begun) return send();

    await this.#ready();
    const effect = this.link.effectOf(sql);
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
    const isIntact = await this.link.send(`RELEASE SAVEPOINT ${GUARD}`).then(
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
    if (this.#begun && this.link.effectOf(sql) !== 'none') {
      throw new TransactionStateError(
        `In a transaction, unit '${this.context.unit}' streams only a single query, since ` +
          `anything else might commit. Use query() instead.`,
      );
    }
    this.context.log.sent(sql, values, runner);
    return this.link.stream(sql, values);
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
      if (readOnly) await this.#command(this.context.engine.readOnlySql);
      await this.runner.startTransaction(isolation);
    } catch (error) {
      // What was set for this transaction would apply to the next.
      this.destroy();
      throw error;
    }
  }

  flush(): Promise<void> | undefined {
    return this.link.idle();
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
    if (this.#isExposed && !this.isBroken) await this.link.refresh();
    await this.link.idle();
    this.#assertOpen();
    await this.runner.commitTransaction();
    await this.#ended();
    return true;
  }

  leavesOutcomeUnknown(error: unknown): boolean {
    return !this.context.engine.isRefusedCommit(error);
  }

  async rollback(): Promise<void> {
    if (this.isBroken) return;
    if (this.#begun) await this.runner.rollbackTransaction();
    else if (this.inTransaction) await this.#command('ROLLBACK');
    await this.#ended();
  }

  blocks(waiter: this): Promise<boolean> {
    return this.link.blocks(waiter.link);
  }

  cancel(): void {
    this.link.cancel();
  }

  destroy(): void {
    this.link.destroy();
  }

  release(): void {
    if (this.#lockBound?.isSet) this.destroy();
    this.link.release();
  }

  async #ready(): Promise<void> {
    await this.link.idle();
    this.#assertOpen();
    const bound = this.#lockBound;
    if (!bound || bound.isSet) return;
    bound.isSet = true;
    await this.#command(this.context.engine.boundLockWaitsSql(bound.ms));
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
    await this.#command(this.context.engine.unboundLockWaitsSql).then(ignore, () => this.destroy());
  }

  #command(sql: string): Promise<QueryResult> {
    this.context.log.note(sql);
    return this.link.send(sql).catch((error: unknown) => {
      throw this.#failed(error, sql);
    });
  }

  #failed(error: unknown, sql: string, values?: readonly unknown[], runner?: QueryRunner): Error {
    const { log, unit, engine } = this.context;
    const cause = log.failed(error, sql, values, runner);
    return this.#lockBound && engine.isLockTimeout(error) ? lockWaitRanOut(unit, cause) : cause;
  }
}
