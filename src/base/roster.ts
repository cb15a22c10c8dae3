const MIN_REMOVALS = 64;

/**
 * A long-lived set whose members come and go all the time. Each table that V8's `Set` has outgrown
 * keeps its members and points to the next one. So once one is old, all later members survive the
 * collections of young objects. Starting a new `Set` now and then breaks that chain.
 */
export class Roster<T> implements Iterable<T> {
  #members = new Set<T>();
  #removals = 0;

  get size(): number {
    return this.#members.size;
  }

  has(member: T): boolean {
    return this.#members.has(member);
  }

  add(member: T): void {
    this.#members.add(member);
  }

  delete(member: T): boolean {
    if (!this.#members.delete(member)) return false;
    if (++this.#removals > MIN_REMOVALS + this.#members.size) {
      this.#members = new Set(this.#members);
      this.#removals = 0;
    }
    return true;
  }

  clear(): void {
    this.#members = new Set();
  }

  /** A loop that changes the roster must go through a copy. */
  [Symbol.iterator](): Iterator<T> {
    return this.#members.values();
  }
}
