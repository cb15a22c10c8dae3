import type { Readable } from 'node:stream';
import type { QueryFailedError, QueryRunner } from 'typeorm';
import { OutcomeUnknownError } from '../../base/errors';
import { ensure, ignore, lastly, type MaybePromise } from '../../base/maybe-promise';
import { now } from '../../base/timers';
import type { QueryLog } from '../query-log';
import type { BeginOptions, LocalSettings, LockView, Session } from '../session';
import { shownValues, type Result, type Statement } from '../statement';
import type { PgClient } from './cancel';
import { ConnectionState } from './connection-state';
import { isBadSetting, isServerError, unanswered, unreplicated } from './errors';
import {
  Request,
  sqlOf,
  type BoundStep,
  type Exchange,
  type Step,
  type PgResult,
} from './exchange';
import { LockBound, SHOW_LOCK_TIMEOUT, toMilliseconds } from './lock-bound';
import type { LockMonitor } from './lock-monitor';
import { mayDiscardAll, type PgPool } from './pg-pool';
import { PreparedCache } from './prepared-cache';
import { refusedSettings, sendWithSettings, settingStep } from './settings';
import type { StandbyWatch } from './standby-watch';
import { Wire } from './wire';

export interface SessionContext {
  readonly unit: string;
  readonly log: QueryLog;
  /** Whether a pooler may give each transaction another of the server's connections. */
  readonly isPooled: boolean;
  readonly preparedStatements: boolean;
  /** The server's own `lock_timeout`; 0 for none. */
  readonly lockTimeoutMs: number;
  /** Absent for a replica, whose reads wait for none of our locks. */
  readonly monitor: LockMonitor | undefined;
  readonly standbyWatch: StandbyWatch | undefined;
  /** One of these has made the client. */
  readonly pools: readonly PgPool[];
  readonly toParameter: (value: unknown) => string | Buffer | null;
  readonly newStream: (sql: string, values: unknown[] | undefined) => Readable;
}

type Values = readonly unknown[];

const NOTHING: readonly never[] = [];
const BEGIN: readonly Step[] = ['BEGIN'];
const UNLOCK_ALL = 'SELECT pg_advisory_unlock_all()';

const isBound = (step: Step): boolean => typeof step !== 'string';

/** Lives as long as its pg client. `BEGIN` and savepoints travel with the next statement. */
export class PostgresSession implements Session {
  /** Whether a command tag has shown that this transaction changed rows. */
  hasChangedRows = false;
  wasCommittedByStatement = false;
  readonly #wire: Wire;
  readonly #prepared: PreparedCache;
  readonly #state = new ConnectionState();
  #context!: SessionContext;
  #release: ((discard?: boolean) => void) | undefined;
  #prelude: readonly Step[] = NOTHING;
  /** The settings of the next statement, which is in no transaction. */
  #lead: BoundStep | undefined;
  /** The settings with which the transaction began. */
  #settings: LocalSettings | undefined;
  #lockBound: LockBound | undefined;
  #mustDiscard = false;
  #showsWarnings = false;

  constructor(client: PgClient) {
    this.#wire = new Wire(client);
    this.#prepared = new PreparedCache(this.#wire);
  }

  checkOut(context: SessionContext, release: (discard?: boolean) => void): this {
    this.#context = context;
    this.#release = release;
    this.#state.checkedOut();
    return this;
  }

  /** A warning is the only sign that someone else has cancelled a wait for the standby. */
  async showWarnings(): Promise<this> {
    try {
      if (!this.#showsWarnings) await this.#command('SET client_min_messages = warning', ignore);
    } catch (error) {
      this.release();
      throw error;
    }
    this.#showsWarnings = true;
    return this;
  }

  get native(): PgClient {
    this.#state.clientHandedOut();
    this.#prepared.newEpoch();
    return this.#wire.client;
  }

  get locks(): LockView | undefined {
    return this.#context.monitor?.viewOf(this.#wire);
  }

  get inTransaction(): boolean {
    return this.#wire.status !== 'I' || this.#prelude.length > 0;
  }

  get isAborted(): boolean {
    return this.#wire.status === 'E';
  }

  get isBroken(): boolean {
    return this.#wire.failure !== undefined;
  }

  execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): Promise<Result> {
    return this.#run(statement, values, runner, undefined) as Promise<Result>;
  }

  executeEach(statement: Statement, [first, ...further]: readonly Values[]): Promise<Result[]> {
    return this.#run(statement, first, undefined, further) as Promise<Result[]>;
  }

  /** With `further` values it gives a result for each run. */
  #run(
    statement: Statement,
    values: Values | undefined,
    runner: QueryRunner | undefined,
    further: readonly Values[] | undefined,
  ): Promise<Result | Result[]> {
    const { sql, isFixed } = statement;
    const { log, preparedStatements, toParameter, standbyWatch } = this.#context;
    if (this.#lockBound?.isInForce === false) {
      const asked = this.#applyLockBound();
      if (asked) return asked.then(() => this.#run(statement, values, runner, further));
    }
    // pg sends these as simple queries, which may be scripts, or hold a $1 that stands for no value.
    const mayBeSimple = !isFixed && !values?.length && !this.#lead;
    const needsSimple = mayBeSimple && (statement.isScript || sql.includes('$'));
    // A simple query is parsed whole, so an error in it would keep a BEGIN before it from running.
    if (needsSimple && this.#prelude.length > 0) {
      return this.flush()!.then(() => this.#run(statement, values, runner, further));
    }
    const shown = shownValues(statement, values);
    let parameters: Request['values'];
    let more: Request['further'];
    try {
      parameters = needsSimple ? undefined : (values?.map((v) => toParameter(v)) ?? NOTHING);
      more = further?.map((each) => each.map((v) => toParameter(v)));
    } catch (error) {
      throw log.failed(error, sql, shown, runner);
    }

    const prelude = this.#lead ? [...this.#prelude, this.#lead] : this.#prelude;
    for (const step of prelude) log.note(sqlOf(step));
    const start = log.sent(sql, shown, runner);
    further?.forEach((each) => log.sent(sql, shownValues(statement, each)));
    const sentAt = this.#lockBound ? now() : 0;
    const commitsAlone = statement.kind === 'write' && !this.inTransaction && !this.isBroken;
    const mayCommit = !this.inTransaction || needsSimple || statement.kind === 'control';
    const watched = mayCommit
      ? standbyWatch?.started(this, this.#wire.client.processID, sql)
      : undefined;
    this.#prelude = NOTHING;
    this.#lead = undefined;
    const done = (exchange: Exchange): Result | Result[] => {
      this.wasCommittedByStatement ||= exchange.sawEnd;
      standbyWatch?.ended(watched);
      this.#assertReplicated(exchange);
      if (exchange.error) {
        this.#assertSettingsTaken(exchange);
        const failed = shownValues(statement, further?.[exchange.results!.length - 1]) ?? shown;
        const error = this.#failed(log.failed(exchange.error, sql, failed, runner), sentAt);
        const isLost = commitsAlone && this.isBroken && !isServerError(exchange.error);
        throw isLost ? unanswered(this.#context.unit, error) : error;
      }
      log.done(start, sql, shown, runner);
      return exchange.results?.map((one) => this.#toResult(one)) ?? this.#toResult(exchange.result);
    };
    const request = new Request(prelude, sql, parameters, isFixed, shown);
    request.further = more;
    // The application's own SQL may change the schema.
    if (!isFixed) this.#prepared.newEpoch();
    this.#state.statementSent(statement);
    if (!preparedStatements || this.#state.mayResolveAnew)
      return this.#wire.send(request).then(done);
    return this.#prepared.send(statement, request, done);
  }

  async sendNative<T>(statement: Statement, use: (native: unknown) => MaybePromise<T>): Promise<T> {
    const { standbyWatch } = this.#context;
    let value!: T;
    const watched = standbyWatch?.started(this, this.#wire.client.processID, statement.sql);
    const exchange = await this.#wire.follow(
      statement.sql,
      async () => (value = await use(this.native)),
    );
    standbyWatch?.ended(watched);
    this.#assertReplicated(exchange);
    if (exchange.error) throw exchange.error as Error;
    return value;
  }

  async stream(sql: string, values: unknown[] | undefined, runner: QueryRunner): Promise<Readable> {
    const stream = this.#context.newStream(sql, values);
    await this.flush();
    this.#context.log.sent(sql, values, runner);
    return this.native.query(stream as Readable & { submit(): void });
  }

  boundLockWaits(ms: number): void {
    this.#lockBound ??= new LockBound(ms);
  }

  begin({ isolation, readOnly, settings }: BeginOptions): void {
    const level = isolation ? ` ISOLATION LEVEL ${isolation}` : '';
    this.#prelude = level || readOnly ? [`BEGIN${level}${readOnly ? ' READ ONLY' : ''}`] : BEGIN;
    this.#prepared.newEpoch();
    this.hasChangedRows = this.wasCommittedByStatement = false;
    this.#settings = settings;
    if (settings) this.setLocally(settings);
  }

  setLocally(settings: LocalSettings): void {
    this.#prelude = [...this.#prelude, this.#stepFor(settings)];
    this.#prepared.newEpoch();
  }

  withSettings<T>(
    settings: LocalSettings,
    statement: Statement,
    send: () => MaybePromise<T>,
  ): MaybePromise<T> {
    return sendWithSettings(this, this.#context, settings, statement, send);
  }

  sendAfter<T>(settings: LocalSettings, send: () => MaybePromise<T>): MaybePromise<T> {
    this.#lead = this.#stepFor(settings);
    return ensure(send, () => void (this.#lead = undefined));
  }

  flush(): Promise<void> | undefined {
    const asked = this.#applyLockBound();
    if (asked) return asked.then(() => this.flush());
    const prelude = this.#prelude;
    if (prelude.length === 0) return undefined;
    return this.#sendPrelude();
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
    if (this.#lockBound) this.#lockBound.isInForce = false;
  }

  async checkConstraints(): Promise<void> {
    await this.#applyLockBound();
    await this.#command('SET CONSTRAINTS ALL IMMEDIATE', ignore);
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

  async rewind(savepoint: string | undefined): Promise<void> {
    this.#prelude = NOTHING;
    await this.#command(
      savepoint ? `ROLLBACK TO SAVEPOINT ${savepoint}` : 'ROLLBACK; BEGIN',
      ignore,
    );
    if (!savepoint && this.#settings) this.setLocally(this.#settings);
  }

  async reset(): Promise<void> {
    this.#mustDiscard = true;
    // Closing would free the locks as well, but only a moment after the caller has been told.
    if (!mayDiscardAll(this.#wire.client, this.#context.pools))
      return this.#command(UNLOCK_ALL, ignore);
    await this.#command('DISCARD ALL', ignore);
    this.#prepared.clear();
    this.#mustDiscard = this.#showsWarnings = false;
    this.#state.discarded();
  }

  cancel(): void {
    this.#wire.cancel(this.#context.pools[0]?.options.stream);
  }

  destroy(): void {
    this.#wire.destroy();
  }

  release(): void {
    const release = this.#release;
    const discard =
      this.#mustDiscard || this.isBroken || this.inTransaction || this.#wire.isCancelling;
    this.#release = this.#lockBound = this.#settings = undefined;
    release?.(discard);
  }

  #stepFor(settings: LocalSettings): BoundStep {
    this.#state.settingsSent(settings);
    return settingStep(settings);
  }

  /** Puts the bound among the steps that were put off. Gives a promise if it has to ask first. */
  #applyLockBound(): Promise<void> | undefined {
    const bound = this.#lockBound;
    if (!bound || bound.isInForce || this.isAborted) return undefined;
    const apply = (currentMs: number): undefined =>
      void (this.#prelude = [...this.#prelude, ...bound.steps(currentMs)]);
    if (this.#state.isUntouched) return apply(this.#context.lockTimeoutMs);
    return this.#command(SHOW_LOCK_TIMEOUT, ({ rows }) =>
      apply(toMilliseconds((rows as [[string]])[0][0])),
    );
  }

  #sendPrelude(): Promise<void> {
    const prelude = this.#prelude;
    const last = prelude.at(-1)!;
    // A bound step stays in the prelude, where its failure is told from others.
    if (typeof last !== 'string') return this.#command('SELECT', ignore, NOTHING);
    this.#prelude = prelude.slice(0, -1);
    return this.#command(last, ignore, prelude.some(isBound) ? NOTHING : undefined);
  }

  /** Without `values` it is a simple query, which may be a script. */
  #command<T>(sql: string, read: (answer: Exchange) => T, values?: readonly never[]): Promise<T> {
    const prelude = this.#prelude;
    if (!values && prelude.some(isBound)) {
      return this.#sendPrelude().then(() => this.#command(sql, read));
    }
    this.#prelude = NOTHING;
    for (const step of prelude) this.#context.log.note(sqlOf(step));
    this.#context.log.note(sql);
    const sentAt = this.#lockBound ? now() : 0;
    return this.#wire.send(new Request(prelude, sql, values, true)).then((exchange) => {
      this.#assertReplicated(exchange);
      if (exchange.error) this.#assertSettingsTaken(exchange);
      if (exchange.error) throw this.#failed(this.#context.log.failed(exchange.error, sql), sentAt);
      return read(exchange);
    });
  }

  /** A cancelled wait for a standby looks like success, and `client_min_messages` may hide its warning. */
  #assertReplicated({ isUnreplicated, wasCancelled, tag, error }: Exchange): void {
    const mayHaveWaited = wasCancelled && !error && this.#wire.status === 'I' && tag !== 'ROLLBACK';
    if (isUnreplicated || mayHaveWaited) throw unreplicated(this.#context.unit);
  }

  /** Any other failure, such as a cancel or a shutdown, is not the fault of the settings. */
  #assertSettingsTaken({ failedInBoundStep, error }: Exchange): void {
    if (failedInBoundStep && isBadSetting(error)) throw refusedSettings(this.#context.unit, error);
  }

  #failed(cause: QueryFailedError, sentAt: number): Error {
    return this.#lockBound?.explain(this.#context.unit, cause, now() - sentAt) ?? cause;
  }

  #toResult(result: PgResult): Result {
    const { command, rows } = result;
    const affected = result.rowCount ?? undefined;
    if (command === 'DEALLOCATE' || command === 'DISCARD') this.#prepared.clear();
    if (command === 'DISCARD' || command === 'RESET') this.#showsWarnings = false;
    if (command === 'ROLLBACK' && this.#lockBound) this.#lockBound.isInForce = false;
    const isChange = command === 'UPDATE' || command === 'DELETE';
    if (affected && (isChange || command === 'INSERT')) this.hasChangedRows = true;
    return { rows, affected, raw: isChange ? [rows, affected] : rows, driverResult: result };
  }
}
