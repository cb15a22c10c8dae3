import { randomBytes } from 'node:crypto';
import { now } from '../../base/timers';
import { codeOf } from '../error-kind';
import type { Statement } from '../statement';
import { mayBeStale, NO_SUCH_STATEMENT } from './errors';
import { GUARD, Request } from './exchange';
import type { Exchange, Named, Prepared, Shape, Step } from './exchange';
import type { Wire } from './wire';

export const MAX_PREPARED = 256;

/** The server keeps a plan until the next ANALYZE, however much its table has grown. */
const LIFETIME_MS = 1000;
/** The server would take the cost of a larger result as a reason to scan the table for every key. */
const MAX_ROWS = 100;
/** The server plans a prepared statement for its values this many times, and only then may stop. */
const CUSTOM_PLANS = 5;

/**
 * The statements that one connection keeps prepared. When it is full, the oldest makes room.
 *
 * The server fixes the types of a prepared statement's parameters, and soon stops planning for
 * their values. So only these are kept, whose plan no value can change:
 * - A read of a row by its key, with a few joined rows. The key is in its result, and the server
 *   refuses to change that.
 * - A write of such a row, while a read in the same epoch vouches for the types of its columns.
 *
 * Another read whose result shows the types of its parameters is kept only while the server still
 * plans each run, which saves the parsing.
 */
export class PreparedCache {
  readonly #bySql = new Map<string, Prepared>();
  /** The last read of each set of columns. */
  readonly #reads = new WeakMap<object, Prepared>();
  /** The last `BEGIN`. A transaction of kept statements then has no use for the server's parser. */
  #begin: (Named & { readonly sql: string }) | undefined;
  /** The names that the server has yet to be told to forget. */
  #dropped: string[] | undefined;
  /** A pooler may let several clients meet on one server connection. */
  readonly #prefix = `typeorm_units_${randomBytes(8).toString('hex')}_`;
  #made = 0;
  #epoch = 0;

  constructor(private readonly wire: Wire) {}

  /** Called wherever locks are lost, or the schema or the search path may have changed. */
  newEpoch(): void {
    this.#epoch++;
  }

  /** A statement prepared before a migration may fail after it, and is then prepared afresh. */
  send<T>(statement: Statement, request: Request, done: (exchange: Exchange) => T): Promise<T> {
    const { prelude, sql, values, given, asArrays } = request;
    const isFirst = this.wire.status === 'I';
    if (isFirst) this.newEpoch();
    const mayReplan = isFirst && !!values?.length && !this.wire.isCommented;
    const prepared = this.#get(statement, mayReplan);
    if (!prepared) return this.wire.send(request).then(done);
    const wasParsed = prepared.isParsed;
    prepared.runsLeft--;
    // The first statement of a transaction needs no savepoint: beginning again loses nothing.
    const guarded = wasParsed && !isFirst && !this.#isCurrent(statement, prepared);
    request.prepared = prepared;
    request.begin = isFirst && wasParsed ? this.#keptBegin(prelude[0]) : undefined;
    request.guarded = guarded;
    request.drop = this.#dropped;
    this.#dropped = undefined;

    return this.wire.send(request).then((exchange) => {
      if (request.begin && exchange.failedInPrelude) this.#dropBegin();
      else if (request.begin) request.begin.isParsed = true;
      if (!exchange.error) {
        this.#ran(statement, prepared, exchange.shape);
        if (exchange.rows.length > MAX_ROWS) this.#drop(sql);
        return done(exchange);
      }
      const isLost = codeOf(exchange.error) === NO_SUCH_STATEMENT;
      const isStale = isLost || (mayBeStale(exchange.error) && !exchange.failedInPrelude);
      // A session that has lost one statement has lost them all.
      if (isLost) this.clear();
      else if (isStale || !wasParsed) this.#drop(sql);
      const mayRepeat = isFirst ? this.wire.status !== 'T' : guarded && exchange.failedInGuard;
      if (!isStale || !wasParsed || !mayRepeat) return done(exchange);
      const undo = guarded
        ? [`ROLLBACK TO ${GUARD}`, `RELEASE ${GUARD}`]
        : ['ROLLBACK', ...prelude];
      const steps = this.wire.status === 'I' ? prelude : undo;
      const again = new Request(steps, sql, values, asArrays, given);
      again.further = request.further;
      return this.send(statement, again, done);
    });
  }

  /** Gives nothing for a statement that is not safe to keep. */
  #get(statement: Statement, mayReplan: boolean): Prepared | undefined {
    const { sql, kind, columns, showsTypes } = statement;
    const types = this.#lockedTypes(statement);
    const isSafe = columns ? kind === 'read' || types !== undefined : showsTypes && mayReplan;
    if (!isSafe) return undefined;
    const time = now();
    let prepared = this.#bySql.get(sql);
    const fits = types === undefined || types === prepared?.types;
    if (prepared && fits && time < prepared.expiresAt && prepared.runsLeft > 0) return prepared;

    this.#drop(
      prepared || this.#bySql.size < MAX_PREPARED ? sql : this.#bySql.keys().next().value!,
    );
    const name = this.#newName();
    const expiresAt = time + LIFETIME_MS;
    const runsLeft = columns ? Infinity : CUSTOM_PLANS;
    prepared = { name, isParsed: false, shape: undefined, ranIn: -1, types, expiresAt, runsLeft };
    this.#bySql.set(sql, prepared);
    return prepared;
  }

  #keptBegin(sql: Step | undefined): Named | undefined {
    if (sql === this.#begin?.sql) return this.#begin;
    if (typeof sql !== 'string') return undefined;
    this.#dropBegin();
    this.#begin = { name: this.#newName(), isParsed: false, sql };
    return this.#begin;
  }

  #newName(): string {
    return this.#prefix + ++this.#made;
  }

  /** Whether this transaction has seen the types that it relies on, and holds them under a lock. */
  #isCurrent(statement: Statement, prepared: Prepared): boolean {
    return prepared.ranIn === this.#epoch || this.#lockedTypes(statement) !== undefined;
  }

  #ran({ kind, columns }: Statement, prepared: Prepared, shape: Shape | undefined): void {
    prepared.isParsed = true;
    prepared.shape = shape;
    prepared.ranIn = this.#epoch;
    if (!columns || kind !== 'read') return;
    prepared.types ??= shape?.fields.map((f) => `${f.dataTypeID}/${f.dataTypeModifier}`).join();
    this.#reads.set(columns, prepared);
  }

  #drop(sql: string): void {
    this.#close(this.#bySql.get(sql));
    this.#bySql.delete(sql);
  }

  #dropBegin(): void {
    this.#close(this.#begin);
    this.#begin = undefined;
  }

  #close(named: Named | undefined): void {
    if (named) (this.#dropped ??= []).push(named.name);
  }

  clear(): void {
    for (const sql of this.#bySql.keys()) this.#drop(sql);
    this.#dropBegin();
  }

  /** For a write, the types that a read of its columns has shown in this epoch. */
  #lockedTypes({ kind, columns }: Statement): string | undefined {
    const read = columns && kind === 'write' ? this.#reads.get(columns) : undefined;
    return read?.ranIn === this.#epoch ? read.types : undefined;
  }
}
