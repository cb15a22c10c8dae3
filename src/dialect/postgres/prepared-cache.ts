import type { Prepared } from './exchange';

export const MAX_PREPARED = 256;

/** The statements that one connection keeps prepared. When it is full, the oldest makes room. */
export class PreparedCache {
  readonly #bySql = new Map<string, Prepared>();
  #dropped: string[] | undefined;
  #made = 0;

  get(sql: string): Prepared {
    let prepared = this.#bySql.get(sql);
    if (!prepared) {
      if (this.#bySql.size >= MAX_PREPARED) this.drop(this.#bySql.keys().next().value!);
      const name = `typeorm_units_${++this.#made}`;
      this.#bySql.set(sql, (prepared = { name, isParsed: false, shape: undefined, ranIn: -1 }));
    }
    return prepared;
  }

  drop(sql: string): void {
    const prepared = this.#bySql.get(sql);
    if (prepared) (this.#dropped ??= []).push(prepared.name);
    this.#bySql.delete(sql);
  }

  /** The names that the server has yet to be told to forget. */
  takeDropped(): string[] | undefined {
    const dropped = this.#dropped;
    this.#dropped = undefined;
    return dropped;
  }
}
