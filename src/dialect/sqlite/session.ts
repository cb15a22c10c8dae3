import type { Database, Statement as Compiled } from 'better-sqlite3';
import { TypeORMError, type QueryRunner } from 'typeorm';
import { WaitTimeoutError } from '../../base/errors';
import { andThen, ignore, type MaybePromise } from '../../base/maybe-promise';
import { jittered, now, sleep } from '../../base/timers';
import type { DialectContext } from '../dialect';
import { codeOf, isReadOnlyRefusal } from '../error-kind';
import { QueryLog } from '../query-log';
import type { BeginOptions, Session } from '../session';
import {
  fixedStatement,
  plainStatement,
  shownValues,
  type Result,
  type Statement,
} from '../statement';
import { FOREIGN_KEY_MESSAGE, isBusy } from './errors';
import { hasViolations, type Row } from './violations';
import { writeMark } from './write-mark';

const MAX_COMPILED = 256;
const POLL_MS = 4;

const BEGIN = fixedStatement('BEGIN');
// Taking the write lock at once means that no transaction fails half-way for want of it.
const BEGIN_IMMEDIATE = fixedStatement('BEGIN IMMEDIATE');
const COMMIT = fixedStatement('COMMIT');
const ROLLBACK = fixedStatement('ROLLBACK');
const SAVEPOINT = fixedStatement('SAVEPOINT');
// Below this a power cut may undo a commit, and it cannot be raised inside a transaction.
const DURABLE = plainStatement('PRAGMA synchronous = EXTRA');

/** The one connection of a SQLite unit. It waits for other processes on timers, not in SQLite. */
export class SqliteSession implements Session {
  readonly isBroken = false;
  /** It runs no scripts, and a `COMMIT` on its own is refused before it gets here. */
  readonly wasCommittedByStatement = false;
  readonly #log: QueryLog;
  readonly #compiled = { fixed: new Map<string, Compiled>(), plain: new Map<string, Compiled>() };
  #readOnly = false;
  /** What `writeMark` gave at `BEGIN`. It goes once one of our own statements may have written. */
  #mark: string | undefined;
  #lockWaitMs: number | undefined;
  #isCancelled = false;
  #mustRollBack = false;

  constructor(
    readonly native: Database,
    private readonly context: DialectContext,
  ) {
    this.#log = new QueryLog(context.dataSource);
  }

  get inTransaction(): boolean {
    return this.native.inTransaction;
  }

  /** A transaction that could not be rolled back must not swallow the next user's work. */
  checkOut(): this {
    if (this.#mustRollBack && this.native.inTransaction) this.native.exec('ROLLBACK');
    this.#mustRollBack = false;
    return this;
  }

  execute(
    statement: Statement,
    given: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): MaybePromise<Result> {
    const values = given && withoutBooleans(given);
    const shown = shownValues(statement, values);
    const start = this.#log.sent(statement.sql, shown, runner);
    const result = this.#whenFree(statement, values, runner);
    if (start === 0) return result;
    return andThen(result, (value) => {
      this.#log.done(start, statement.sql, shown, runner);
      return value;
    });
  }

  stream(): never {
    throw new TypeORMError('Stream is not supported by sqlite driver.');
  }

  boundLockWaits(ms: number): void {
    this.#lockWaitMs ??= ms;
  }

  begin({ readOnly, mayDecide }: BeginOptions): MaybePromise<void> {
    const isDurable = mayDecide && !readOnly && !this.native.memory;
    const begin = (): MaybePromise<void> => this.#command(readOnly ? BEGIN : BEGIN_IMMEDIATE);
    return andThen(isDurable ? andThen(this.#command(DURABLE), begin) : begin(), () => {
      this.#readOnly = readOnly;
      // Only a transaction over several units asks, and each of those bounds its waits.
      const mayBeAsked = mayDecide || this.#lockWaitMs !== undefined;
      this.#mark = mayBeAsked ? writeMark(this.native, readOnly) : undefined;
    });
  }

  /** Whether this transaction may have written, be it through the driver's own handle. */
  hasWritten(): boolean {
    return this.#mark === undefined || this.#mark !== writeMark(this.native, this.#readOnly);
  }

  flush(): void {}

  savepoint(name: string): MaybePromise<void> {
    return this.#command(onSavepoint(`SAVEPOINT ${name}`));
  }

  releaseSavepoint(name: string): MaybePromise<void> {
    return this.#command(onSavepoint(`RELEASE SAVEPOINT ${name}`));
  }

  rollbackToSavepoint(name: string): MaybePromise<void> {
    const undone = this.#command(onSavepoint(`ROLLBACK TO SAVEPOINT ${name}`));
    return andThen(undone, () => this.releaseSavepoint(name));
  }

  async checkConstraints(): Promise<void> {
    if (!this.hasWritten() || !(await hasViolations((sql) => this.#ask(sql)))) return;
    const code = 'SQLITE_CONSTRAINT_FOREIGNKEY';
    throw this.#log.failed(Object.assign(new Error(FOREIGN_KEY_MESSAGE), { code }), 'COMMIT');
  }

  commit(): MaybePromise<boolean> {
    this.#readOnly = false;
    return andThen(this.#command(COMMIT), () => true);
  }

  leavesOutcomeUnknown(error: unknown): boolean {
    return codeOf(error).startsWith('SQLITE_IOERR');
  }

  rollback(): MaybePromise<void> {
    this.#readOnly = false;
    return this.native.inTransaction ? this.#command(ROLLBACK) : undefined;
  }

  /** A statement holds the thread while it runs, so only a wait for the lock can be stopped. */
  cancel(): void {
    this.#isCancelled = true;
  }

  destroy(): void {
    this.cancel();
  }

  release(): void {
    this.#readOnly = false;
    this.#lockWaitMs = undefined;
    this.#mustRollBack = this.native.inTransaction;
    if (!this.#mustRollBack) return;
    try {
      this.checkOut();
    } catch {
      // The next user tries again, and is the one to be told.
    }
  }

  /** For what is no work of the transaction's, and so neither a write nor to be refused as one. */
  #ask(sql: string): Promise<Row[]> {
    try {
      return Promise.resolve(step(this.native.prepare(sql), []).rows as Row[]);
    } catch (error) {
      throw this.#log.failed(error, sql);
    }
  }

  #command(statement: Statement): MaybePromise<void> {
    this.#log.note(statement.sql);
    return andThen(this.#whenFree(statement), ignore);
  }

  #whenFree(
    statement: Statement,
    values?: readonly unknown[],
    runner?: QueryRunner,
  ): MaybePromise<Result> {
    const wasInTransaction = this.native.inTransaction;
    try {
      return this.#run(statement, values);
    } catch (error) {
      // Under the application's query_only there is no write lock to take.
      if (statement === BEGIN_IMMEDIATE && isReadOnlyRefusal(error)) return this.#whenFree(BEGIN);
      if (this.#mayRepeat(error, wasInTransaction)) return this.#poll(statement, values, runner);
      throw this.#log.failed(error, statement.sql, shownValues(statement, values), runner);
    }
  }

  /** If SQLite gave up the transaction, a repeated statement would commit on its own. */
  #mayRepeat(error: unknown, wasInTransaction: boolean): boolean {
    return isBusy(error) && this.native.inTransaction === wasInTransaction;
  }

  async #poll(
    statement: Statement,
    values?: readonly unknown[],
    runner?: QueryRunner,
  ): Promise<Result> {
    const { unit, waitTimeoutMs } = this.context;
    const limit = this.#lockWaitMs ?? waitTimeoutMs;
    const giveUpAt = now() + limit;
    const wasInTransaction = this.native.inTransaction;
    this.#isCancelled = false;
    for (;;) {
      await sleep(jittered(POLL_MS));
      if (this.#isCancelled || now() > giveUpAt) {
        throw new WaitTimeoutError(
          `Unit '${unit}' waited up to ${limit} ms for SQLite's lock, which another connection to ` +
            `its file holds. Keep transactions short, set enableWAL so that readers and a writer ` +
            `do not block each other, or raise waitTimeoutMs.`,
        );
      }
      try {
        return this.#run(statement, values);
      } catch (error) {
        if (this.#mayRepeat(error, wasInTransaction)) continue;
        throw this.#log.failed(error, statement.sql, shownValues(statement, values), runner);
      }
    }
  }

  #run(statement: Statement, values: readonly unknown[] = []): Result {
    const compiled = this.#compile(statement);
    if (compiled.readonly && !statement.mayWrite) return step(compiled, values);
    if (!this.#readOnly) this.#mark = undefined;
    if (!this.#readOnly || this.native.pragma('query_only', { simple: true })) {
      return step(compiled, values);
    }
    // Switching this makes SQLite recompile every statement, so it is on only when it will refuse.
    this.native.pragma('query_only = ON');
    try {
      return step(compiled, values);
    } finally {
      this.native.pragma('query_only = OFF');
    }
  }

  #compile({ sql, kind, isFixed }: Statement): Compiled {
    const cache = isFixed ? 'fixed' : 'plain';
    let compiled = this.#compiled[cache].get(sql);
    if (compiled) return compiled;
    compiled = this.native.prepare(sql);
    if (isFixed && compiled.reader) compiled.raw(true);
    // Many a PRAGMA does its work when it is compiled.
    if (kind === 'other' && !isFixed) return compiled;
    // TypeORM writes numbers into the SQL, so most entries are never used again. In a map that is
    // cleared they would outlive minor collections, and fill memory that V8 does not count.
    if (this.#compiled[cache].size >= MAX_COMPILED) this.#compiled[cache] = new Map();
    this.#compiled[cache].set(sql, compiled);
    return compiled;
  }
}

/** Every `NESTED` call sends two, so they are not scanned. */
function onSavepoint(sql: string): Statement {
  return { ...SAVEPOINT, sql };
}

function step(compiled: Compiled, values: readonly unknown[]): Result {
  if (compiled.reader) {
    const rows = compiled.all(...values);
    return { rows, affected: compiled.readonly ? undefined : rows.length, raw: rows };
  }
  const { changes, lastInsertRowid } = compiled.run(...values);
  return { rows: [], affected: changes, raw: lastInsertRowid };
}

export function withoutBooleans(values: readonly unknown[]): readonly unknown[] {
  return values.some(isBoolean) ? values.map((v) => (isBoolean(v) ? +v : v)) : values;
}

function isBoolean(value: unknown): value is boolean {
  return typeof value === 'boolean';
}
