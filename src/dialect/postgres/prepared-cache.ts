import type { Statement } from '../statement';
import type { Prepared, Shape } from './exchange';

export const MAX_PREPARED = 256;

/**
 * The statements that one connection keeps prepared, and which of them a migration cannot have
 * outdated. When it is full, the oldest makes room.
 */
export class PreparedCache {
  readonly #bySql = new Map<string, Prepared>();
  /** The last read of each set of columns. */
  readonly #reads = new WeakMap<object, Prepared>();
  #dropped: string[] | undefined;
  #made = 0;
  #epoch = 0;

  /** Called wherever locks are lost, or the schema may have changed. */
  newEpoch(): void {
    this.#epoch++;
  }

  get(statement: Statement): Prepared {
    const { sql } = statement;
    const types = this.#lockedTypes(statement);
    let prepared = this.#bySql.get(sql);
    if (prepared && (types === undefined || types === prepared.types)) return prepared;

    this.drop(prepared || this.#bySql.size < MAX_PREPARED ? sql : this.#bySql.keys().next().value!);
    const name = `typeorm_units_${++this.#made}`;
    prepared = { name, isParsed: false, shape: undefined, ranIn: -1, types };
    this.#bySql.set(sql, prepared);
    return prepared;
  }

  /** Whether this transaction has seen the types that it relies on, and holds them under a lock. */
  isCurrent(statement: Statement, prepared: Prepared): boolean {
    return prepared.ranIn === this.#epoch || this.#lockedTypes(statement) !== undefined;
  }

  ran({ kind, columns }: Statement, prepared: Prepared, shape: Shape | undefined): void {
    prepared.isParsed = true;
    prepared.shape = shape;
    prepared.ranIn = this.#epoch;
    if (!columns || kind !== 'read') return;
    prepared.types ??= shape?.fields.map((f) => `${f.dataTypeID}/${f.dataTypeModifier}`).join();
    this.#reads.set(columns, prepared);
  }

  drop(sql: string): void {
    const prepared = this.#bySql.get(sql);
    if (prepared) (this.#dropped ??= []).push(prepared.name);
    this.#bySql.delete(sql);
  }

  clear(): void {
    for (const sql of this.#bySql.keys()) this.drop(sql);
  }

  /** The names that the server has yet to be told to forget. */
  takeDropped(): string[] | undefined {
    const dropped = this.#dropped;
    this.#dropped = undefined;
    return dropped;
  }

  /** For a write, the types that a read of its columns has shown in this epoch. */
  #lockedTypes({ kind, columns }: Statement): string | undefined {
    const read = columns && kind === 'write' ? this.#reads.get(columns) : undefined;
    return read?.ranIn === this.#epoch ? read.types : undefined;
  }
}
