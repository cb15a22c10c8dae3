import type { MaybePromise } from '../base/maybe-promise';
import type { Syntax } from './scanner';
import { fixedStatement, type Result, type Statement } from './statement';

export const JOBS_TABLE = 'typeorm_units_jobs';
/** The name of the rows that renew a lease, and the start of a schedule's name. */
export const RESERVED = '@';

/** Sends a statement, on a connection or in the caller's transaction. */
export type Send = (statement: Statement, values: readonly unknown[]) => MaybePromise<Result>;

/** The parts of the SQL that differ by database. */
export interface JobSql {
  /** Quoted, with its dot; or empty. A borrowed connection may have any search path. */
  readonly schema: string;
  readonly syntax: Syntax;
  readonly placeholder: (position: number) => string;
  /** The types of a short text that is compared byte for byte, and of a long one. */
  readonly types: { readonly short: string; readonly long: string; readonly options: string };
  /** Gives a row if the table exists, and cannot fail if it does not. */
  readonly exists: readonly [sql: string, values: readonly string[]];
  /** The server's time at this statement, in whole milliseconds since 1970. */
  readonly now: string;
  /** Ends an `INSERT`, so that it updates the row that has the same `slot`. */
  readonly onConflict: string;
  /** Ends an `INSERT`, so that it does nothing if any unique index has its row. */
  readonly unlessPresent: string;
  /** Where `onConflict` fails in a snapshot that is older than the table: an `INSERT` that does not. */
  readonly insertOrSkip?: string;
  /** Ends a `SELECT`, so that it locks its rows and leaves out those that are locked. */
  readonly skipLocked: string;
  /** Forbid, and allow again, that a statement of this transaction reads the whole table. */
  readonly scans?: readonly [off: string, on: string];
  /** A test that `slot` is among those of a subquery. Absent where `UPDATE` cannot give rows. */
  readonly slotAmong?: (subquery: string) => string;
}

export interface NewJob {
  readonly id: string;
  readonly name: string;
  /** JSON. */
  readonly payload: string;
  readonly key: string | undefined;
  readonly delayMs: number;
}

export interface TakenJob {
  readonly id: string;
  readonly payload: string;
  /** The unit through which it was enqueued. */
  readonly unit: string;
  /** This one included. */
  readonly attempts: number;
  /** By the database's clock. */
  readonly takenAt: number;
}

export interface FailedJob {
  readonly id: string;
  readonly name: string;
  readonly attempts: number;
  readonly error: string;
  readonly payload: string;
}

/** The stored format of jobs, and every statement on it. docs/jobs.md describes the rows. */
export class JobTable {
  readonly name: string;
  readonly #statements = new Map<string, Statement>();

  constructor(private readonly sql: JobSql) {
    this.name = sql.schema + JOBS_TABLE;
  }

  /** Whether `take` is one statement, and so needs no transaction around it. */
  get takesAtOnce(): boolean {
    return this.sql.slotAmong !== undefined;
  }

  /** One statement, indexes included: a second could wait for those who already use the table. */
  createSql(): string {
    const { short, long, options } = this.sql.types;
    return (
      `CREATE TABLE IF NOT EXISTS ${this.name} (slot ${short} NOT NULL PRIMARY KEY, ` +
      `id ${short} NOT NULL, name ${short} NOT NULL, payload ${long} NOT NULL, unit ${long} NOT NULL, ` +
      `run_at bigint, attempts integer NOT NULL DEFAULT 0, lease ${short}, error ${long}, ` +
      `UNIQUE (name, run_at, id))${options}`
    );
  }

  async create(send: Send): Promise<void> {
    await send(fixedStatement(this.createSql(), undefined, this.sql.syntax), []);
  }

  async exists(send: Send): Promise<boolean> {
    return (await this.#rows(send, ...this.sql.exists)).length > 0;
  }

  /**
   * A waiting job of the same key is locked, so that it cannot run before the caller's commit. The
   * key is in the primary key, since on any other unique index InnoDB would lock gaps and deadlock.
   */
  add(send: Send, unit: string, job: NewJob, mayPredateTable: boolean): MaybePromise<Result> {
    const { id, name, payload, key, delayMs } = job;
    const { insertOrSkip, onConflict } = this.sql;
    const into =
      'INTO {table} (slot, id, name, payload, unit, run_at) VALUES (?, ?, ?, ?, ?, {now} + ?)';
    const values = [id, name, payload, unit, delayMs];
    if (key === undefined) return this.#run(send, `INSERT ${into}`, [id, ...values]);
    const sql =
      mayPredateTable && insertOrSkip
        ? `${insertOrSkip} ${into}`
        : `INSERT ${into} ${onConflict} lease = NULL`;
    return this.#run(send, sql, [`${Buffer.byteLength(name)}:${name}:${key}`, ...values]);
  }

  /** The database's time, and for each name the earliest `run_at`, if it has one. */
  async peek(send: Send, names: readonly string[]): Promise<[number, ...(number | undefined)[]]> {
    const earliest = ', (SELECT min(run_at) FROM {table} WHERE name = ?)'.repeat(names.length);
    const [row] = await this.#rows(send, `SELECT {now}${earliest}`, names);
    const [time, ...times] = row!.map((value) => (value === null ? undefined : Number(value)));
    return [time!, ...times];
  }

  /**
   * Leases up to `count` jobs that have become due `since` then. Their keys become free for new jobs.
   * The bound skips what finished jobs leave in the index until the server cleans up.
   */
  async take(
    send: Send,
    name: string,
    { count, since }: { count: number; since: number },
    lease: { readonly id: string; readonly ms: number },
  ): Promise<TakenJob[]> {
    const { slotAmong, skipLocked } = this.sql;
    const due =
      `FROM {table} j WHERE name = ? AND run_at BETWEEN ? AND {now} AND (lease IS NULL OR ` +
      `COALESCE((SELECT r.run_at FROM {table} r WHERE r.slot = j.lease), 0) <= {now}) ` +
      `ORDER BY run_at, id LIMIT ?${skipLocked}`;
    const update =
      `UPDATE {table} SET run_at = {now} + ?, lease = ?, attempts = attempts + 1, ` +
      `slot = id WHERE`;
    const columns = (attempts: string): string => `id, payload, unit, ${attempts}, {now}`;
    let rows: unknown[][];
    if (slotAmong) {
      const sql = `${update} ${slotAmong(`SELECT slot ${due}`)} RETURNING ${columns('attempts')}`;
      rows = await this.#rows(send, sql, [lease.ms, lease.id, name, since, count]);
    } else {
      rows = await this.#rows(send, `SELECT ${columns('attempts + 1')}, slot ${due}`, [
        name,
        since,
        count,
      ]);
      // One by one: for a list the server may scan the table, and wait for the rows of others.
      for (const row of rows)
        await this.#run(send, `${update} slot = ?`, [lease.ms, lease.id, row.at(-1)]);
    }
    return rows.map(([id, payload, unit, attempts, takenAt]) => ({
      id: String(id),
      payload: String(payload),
      unit: String(unit),
      attempts: Number(attempts),
      takenAt: Number(takenAt),
    }));
  }

  /**
   * In a row of its own. A change to the job's row would keep a handler that works on a snapshot,
   * as under REPEATABLE READ, from removing it.
   */
  async renew(send: Send, lease: string, ms: number): Promise<void> {
    const update = 'UPDATE {table} SET run_at = {now} + ? WHERE slot = ?';
    if (await this.#changes(send, update, [ms, lease])) return;
    await this.#run(
      send,
      `INSERT INTO {table} (slot, id, name, payload, unit, run_at) VALUES (?, ?, ?, '', '', {now} + ?) ` +
        this.sql.unlessPresent,
      [lease, lease, RESERVED, ms],
    );
  }

  /** Removes the renewal of `lease`, and those that have run out. */
  async dropRenewals(send: Send, lease = ''): Promise<void> {
    const sql = 'DELETE FROM {table} WHERE name = ? AND (id = ? OR run_at <= {now})';
    await this.#run(send, sql, [RESERVED, lease]);
  }

  async isLeased(send: Send, id: string, lease: string): Promise<boolean> {
    const sql = 'SELECT 1 FROM {table} WHERE slot = ? AND lease = ?';
    return (await this.#rows(send, sql, [id, lease])).length > 0;
  }

  /** Under SERIALIZABLE, a scan of a small table would put all running jobs in conflict. */
  async byIndex<T>(send: Send, work: () => Promise<T>): Promise<T> {
    const { scans } = this.sql;
    if (scans) await this.#run(send, scans[0], []);
    const result = await work();
    if (scans) await this.#run(send, scans[1], []);
    return result;
  }

  // These four give false, and change nothing, if the lease is no longer the job's.

  remove(send: Send, id: string, lease: string): Promise<boolean> {
    return this.#changes(send, 'DELETE FROM {table} WHERE slot = ? AND lease = ?', [id, lease]);
  }

  /** Without a pause the job is kept as failed. */
  fail(send: Send, id: string, lease: string, error: string, pauseMs?: number): Promise<boolean> {
    const values = [pauseMs ?? null, error, id, lease];
    return this.#release(send, 'run_at = {now} + ?, error = ?', values);
  }

  /** For a job that was taken and not run. With an error it is kept as failed. */
  giveBack(send: Send, id: string, lease: string, error?: string): Promise<boolean> {
    const set = 'attempts = attempts - 1, run_at = {now} + ?, error = COALESCE(?, error)';
    return this.#release(send, set, [error ? null : 0, error ?? null, id, lease]);
  }

  advance(send: Send, id: string, lease: string, tick?: number, error?: string): Promise<boolean> {
    const values = [tick ?? null, error ?? null, id, lease];
    return this.#release(send, 'attempts = 0, run_at = ?, error = ?', values);
  }

  /** Stores a schedule, or its new timing. Gives false if that must wait, because it is running. */
  async plan(
    send: Send,
    unit: string,
    name: string,
    timing: string,
    tick?: number,
  ): Promise<boolean> {
    const [row] = await this.#rows(send, 'SELECT payload, lease FROM {table} WHERE slot = ?', [
      name,
    ]);
    if (row?.[0] === timing) return true;
    if (row) {
      const sql =
        'UPDATE {table} SET payload = ?, run_at = ?, attempts = 0 ' +
        'WHERE slot = ? AND lease IS NULL AND payload <> ?';
      return row[1] === null && this.#changes(send, sql, [timing, tick ?? null, name, timing]);
    }
    await this.#run(
      send,
      `INSERT INTO {table} (slot, id, name, payload, unit, run_at) VALUES (?, ?, ?, ?, ?, ?) ` +
        this.sql.unlessPresent,
      [name, name, name, timing, unit, tick ?? null],
    );
    return true;
  }

  async count(
    send: Send,
  ): Promise<{ name: string; waiting: number; running: number; failed: number }[]> {
    const sql =
      'SELECT name, count(*), count(run_at), count(lease) FROM {table} WHERE name <> ? ' +
      'GROUP BY name ORDER BY name';
    return (await this.#rows(send, sql, [RESERVED])).map(([name, all, live, leased]) => ({
      name: String(name),
      waiting: Number(live) - Number(leased),
      running: Number(leased),
      failed: Number(all) - Number(live),
    }));
  }

  /** The newest `count` that have this name or id, or any. */
  async listFailed(send: Send, count: number, which?: string): Promise<FailedJob[]> {
    const sql = `SELECT id, name, attempts, error, payload FROM {table} WHERE ${FAILED} ORDER BY id DESC LIMIT ?`;
    const rows = await this.#rows(send, sql, [...failedValues(which), count]);
    return rows.map(([id, name, attempts, error, payload]) => ({
      id: String(id),
      name: String(name),
      attempts: Number(attempts),
      error: (error as string | null) ?? '',
      payload: String(payload),
    }));
  }

  /** Gives how many failed jobs, of this name or id or of any, are due again. */
  async retry(send: Send, which?: string): Promise<number> {
    const sql = `UPDATE {table} SET run_at = {now}, attempts = 0 WHERE ${FAILED}`;
    return (await this.#run(send, sql, failedValues(which))).affected ?? 0;
  }

  #release(send: Send, set: string, values: readonly unknown[]): Promise<boolean> {
    const sql = `UPDATE {table} SET ${set}, lease = NULL WHERE slot = ? AND lease = ?`;
    return this.#changes(send, sql, values);
  }

  async #changes(send: Send, template: string, values: readonly unknown[]): Promise<boolean> {
    return (await this.#run(send, template, values)).affected === 1;
  }

  async #rows(send: Send, template: string, values: readonly unknown[]): Promise<unknown[][]> {
    return (await this.#run(send, template, values)).rows as unknown[][];
  }

  #run(send: Send, template: string, values: readonly unknown[]): MaybePromise<Result> {
    let statement = this.#statements.get(template);
    if (!statement) {
      const { placeholder, now, syntax } = this.sql;
      let position = 0;
      const sql = template.replace(/\?|\{table\}|\{now\}/g, (part) =>
        part === '?' ? placeholder(++position) : part === '{now}' ? now : this.name,
      );
      this.#statements.set(template, (statement = fixedStatement(sql, undefined, syntax)));
    }
    return send(statement, values);
  }
}

const FAILED = 'run_at IS NULL AND id <> name AND (name = COALESCE(?, name) OR id = ?)';

function failedValues(which: string | undefined): unknown[] {
  return [which ?? null, which ?? null];
}
