import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import { OutcomeUnknownError, WaitTimeoutError } from '../../base/errors';
import { ignore, lastly, type MaybePromise } from '../../base/maybe-promise';
import { codeOf } from '../error-kind';
import type { QueryLog } from '../query-log';
import type { BeginOptions, Session } from '../session';
import { plainStatement, type Result, type Statement } from '../statement';
import { isLockTimeout, mayBeStale, NO_SUCH_STATEMENT, unreplicated } from './errors';
import { GUARD, type Exchange, type Request } from './exchange';
import { PreparedCache } from './prepared-cache';
import { Wire, type PgClient } from './wire';

export interface SessionContext {
  readonly unit: string;
  readonly log: QueryLog;
  readonly preparedStatements: boolean;
  /** The server's own `lock_timeout`; 0 for none. */
  readonly lockTimeoutMs: number;
  readonly toParameter: (value: unknown) => string | Buffer | null;
  readonly newStream: (sql: string, values: unknown[] | undefined) => Readable;
}

const NOTHING: readonly never[] = [];

const BLOCKS = plainStatement(
  `WITH RECURSIVE blocker(pid) AS (SELECT unnest(pg_blocking_pids($1)) ` +
    `UNION SELECT unnest(pg_blocking_pids(pid)) FROM blocker) ` +
    `SELECT 1 FROM blocker WHERE pid = pg_backend_pid()`,
);

/** Lives as long as its pg client. `BEGIN` and savepoints travel with the next statement. */
export class PostgresSession implements Session {
  /** Whether a command tag has shown that this transaction changed rows. */
  hasChangedRows = false;
  wasCommittedByStatement = false;
  readonly #wire: Wire;
  readonly #prepared = new PreparedCache();
  #context!: SessionContext;
  #release: ((discard?: boolean) => void) | undefined;
  #prelude: readonly string[] = NOTHING;
  #lockBound: { ms: number; isSet: boolean } | undefined;

  constructor(readonly native: PgClient) {
    this.#wire = new Wire(native);
  }

  checkOut(context: SessionContext, release: (discard?: boolean) => void): this {
    this.#context = context;
    this.#release = release;
    return this;
  }

  get inTransaction(): boolean {
    return this.#wire.status !== 'I' || this.#prelude.length > 0;
  }

  get isBroken(): boolean {
    return this.#wire.failure !== undefined;
  }

  execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): Promise<Result> {
    const { sql, isFixed } = statement;
    const { log, preparedStatements, toParameter } = this.#context;
    const isScript = !isFixed && !values?.length && sql.includes(';');
    // A script is parsed whole, so an error in it would keep a BEGIN in front of it from running.
    if (isScript && this.inTransaction && this.#pending().length > 0) {
      return this.flush()!.then(() => this.execute(statement, values, runner));
    }
    let parameters: Request['values'];
    try {
      parameters = isScript ? undefined : (values?.map((value) => toParameter(value)) ?? NOTHING);
    } catch (error) {
      throw log.failed(error, sql, values, runner);
    }

    const prelude = this.#pending();
    for (const step of prelude) log.note(step);
    const start = log.sent(sql, values, runner);
    this.#prelude = NOTHING;
    const done = (exchange: Exchange): Result => {
      this.wasCommittedByStatement ||= exchange.sawEnd;
      if (exchange.error) throw this.#failed(exchange.error, sql, values, runner);
      this.#assertReplicated(exchange);
      log.done(start, sql, values, runner);
      return this.#toResult(exchange);
    };
    const request = { prelude, sql, values: parameters, asArrays: isFixed };
    if (isFixed && preparedStatements) return this.#sendPrepared(statement, request, done);
    if (statement.kind !== 'read') this.#prepared.newEpoch();
    return this.#wire.send(request).then(done);
  }

  /** A statement prepared before a migration may fail after it, and is then prepared afresh. */
  #sendPrepared(
    statement: Statement,
    request: Request,
    done: (exchange: Exchange) => Result,
  ): Promise<Result> {
    const { prelude, sql, values, asArrays } = request;
    const isFirst = this.#wire.status === 'I';
    if (isFirst) this.#prepared.newEpoch();
    const prepared = this.#prepared.get(statement);
    const wasParsed = prepared.isParsed;
    // The first statement of a transaction needs no savepoint: beginning again loses nothing.
    const guarded = wasParsed && !isFirst && !this.#prepared.isCurrent(statement, prepared);
    const drop = this.#prepared.takeDropped();
    const sent = this.#wire.send({ prelude, sql, values, asArrays, prepared, guarded, drop });

    return sent.then((exchange) => {
      if (!exchange.error) {
        this.#prepared.ran(statement, prepared, exchange.shape);
        return done(exchange);
      }
      const isStale = mayBeStale(exchange.error) && !exchange.failedInPrelude;
      // A session that has lost one statement has lost them all.
      if (codeOf(exchange.error) === NO_SUCH_STATEMENT) this.#prepared.clear();
      else if (isStale || !wasParsed) this.#prepared.drop(sql);
      const mayRepeat = isFirst ? this.#wire.status !== 'T' : guarded && exchange.failedInGuard;
      if (!isStale || !wasParsed || !mayRepeat) return done(exchange);
      const undo = guarded
        ? [`ROLLBACK TO ${GUARD}`, `RELEASE ${GUARD}`]
        : ['ROLLBACK', ...prelude];
      const again = { ...request, prelude: this.#wire.status === 'I' ? NOTHING : undo };
      return this.#sendPrepared(statement, again, done);
    });
  }

  async stream(sql: string, values: unknown[] | undefined, runner: QueryRunner): Promise<Readable> {
    const stream = this.#context.newStream(sql, values);
    await this.flush();
    this.#context.log.sent(sql, values, runner);
    return this.native.query(stream as Readable & { submit(): void });
  }

  boundLockWaits(ms: number): void {
    const own = this.#context.lockTimeoutMs;
    if (own === 0 || own > ms) this.#lockBound ??= { ms, isSet: false };
  }

  begin({ isolation, readOnly }: BeginOptions): void {
    const level = isolation ? ` ISOLATION LEVEL ${isolation}` : '';
    this.#prelude = [`BEGIN${level}${readOnly ? ' READ ONLY' : ''}`];
    this.#prepared.newEpoch();
    this.hasChangedRows = this.wasCommittedByStatement = false;
  }

  flush(): Promise<void> | undefined {
    const prelude = this.#pending();
    if (prelude.length === 0) return undefined;
    this.#prelude = prelude.slice(0, -1);
    return this.#command(prelude.at(-1)!, ignore);
  }

  savepoint(name: string): void {
    this.#prelude = [...this.#prelude, `SAVEPOINT ${name}`];
  }

  releaseSavepoint(name: string): void {
    this.#prelude = [...this.#prelude, `RELEASE SAVEPOINT ${name}`];
  }

  async rollbackToSavepoint(name: string): Promise<void> {
    this.#prepared.newEpoch();
    // In a failed transaction the steps that were put off would fail; they lie inside this anyway.
    if (this.#wire.status === 'E') this.#prelude = NOTHING;
    await this.#command(`ROLLBACK TO SAVEPOINT ${name}; RELEASE SAVEPOINT ${name}`, ignore);
    if (this.#lockBound) this.#lockBound.isSet = false;
  }

  checkConstraints(): Promise<void> {
    this.#pending();
    return this.#command('SET CONSTRAINTS ALL IMMEDIATE', ignore);
  }

  commit(): Promise<boolean> {
    return this.end('COMMIT', ({ tag }) => tag === 'COMMIT');
  }

  leavesOutcomeUnknown(error: unknown): boolean {
    return this.isBroken || error instanceof OutcomeUnknownError;
  }

  rollback(): MaybePromise<void> {
    this.#prelude = NOTHING;
    this.#lockBound = undefined;
    if (this.#wire.status === 'I' || this.isBroken) return undefined;
    return this.end('ROLLBACK', ignore);
  }

  /** Sends the statement that ends the transaction. */
  end<T>(sql: string, read: (answer: Exchange) => T): Promise<T> {
    const ended = this.#command(sql, read);
    return this.#lockBound ? lastly(ended, () => (this.#lockBound = undefined)) : ended;
  }

  async blocks(waiter: this): Promise<boolean> {
    if (this.#wire.status !== 'T') return false;
    return (await this.execute(BLOCKS, [waiter.native.processID])).rows.length > 0;
  }

  cancel(): void {
    this.#wire.cancel();
  }

  destroy(): void {
    this.#wire.destroy();
  }

  release(): void {
    const release = this.#release;
    const discard = this.isBroken || this.inTransaction || this.#wire.isCancelling;
    this.#release = this.#lockBound = undefined;
    release?.(discard);
  }

  /** The steps that were put off, after adding the lock bound if that is not in force. */
  #pending(): readonly string[] {
    if (this.#lockBound && !this.#lockBound.isSet) {
      this.#lockBound.isSet = true;
      this.#prelude = [...this.#prelude, `SET LOCAL lock_timeout = ${this.#lockBound.ms}`];
    }
    return this.#prelude;
  }

  #command<T>(sql: string, read: (answer: Exchange) => T): Promise<T> {
    const prelude = this.#prelude;
    this.#prelude = NOTHING;
    for (const step of prelude) this.#context.log.note(step);
    this.#context.log.note(sql);
    return this.#wire.send({ prelude, sql, values: undefined, asArrays: true }).then((exchange) => {
      if (exchange.error) throw this.#failed(exchange.error, sql);
      this.#assertReplicated(exchange);
      return read(exchange);
    });
  }

  /** A cancelled wait for a standby looks like success, and `client_min_messages` may hide its warning. */
  #assertReplicated({ isUnreplicated, wasCancelled, tag }: Exchange): void {
    const mayHaveWaited = wasCancelled && this.#wire.status === 'I' && tag !== 'ROLLBACK';
    if (isUnreplicated || mayHaveWaited) throw unreplicated(this.#context.unit);
  }

  #failed(error: unknown, sql: string, values?: readonly unknown[], runner?: QueryRunner): Error {
    const { log, unit } = this.#context;
    const cause = log.failed(error, sql, values, runner);
    if (!this.#lockBound || !isLockTimeout(error)) return cause;
    return new WaitTimeoutError(
      `A statement on unit '${unit}' waited ${this.#lockBound.ms} ms for a lock. No database sees ` +
        `a deadlock that spans two, so this wait is bounded. Use units and rows in the same order ` +
        `everywhere, add the retry option, or raise waitTimeoutMs.`,
      { cause },
    );
  }

  #toResult({ rows, tag, shape }: Exchange): Result {
    const gap = tag.indexOf(' ');
    const command = gap < 0 ? tag : tag.slice(0, gap);
    const count = gap < 0 ? NaN : Number(tag.slice(tag.lastIndexOf(' ') + 1));
    const affected = Number.isNaN(count) ? undefined : count;
    if (command === 'DEALLOCATE' || command === 'DISCARD') this.#prepared.clear();
    const isChange = command === 'UPDATE' || command === 'DELETE';
    if (affected && (isChange || command === 'INSERT')) this.hasChangedRows = true;
    const driverResult = { command, rowCount: affected ?? null, rows, fields: shape?.fields ?? [] };
    return { rows, affected, raw: isChange ? [rows, affected] : rows, driverResult };
  }
}
