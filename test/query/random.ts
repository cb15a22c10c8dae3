import { createHash } from 'node:crypto';

/** The same choices for the same name. */
export class Random {
  #state: number;

  constructor(name: string) {
    this.#state = createHash('sha256').update(name).digest().readUInt32BE();
  }

  below(limit: number) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * limit);
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<T>(list: readonly T[]): T {
    return list[this.below(list.length)];
  }

  /** At most `count` of them, in any order. */
  some<T>(list: readonly T[], count = list.length): T[] {
    const left = [...list];
    return this.times(
      Math.min(count, list.length),
      () => left.splice(this.below(left.length), 1)[0],
    );
  }

  times<T>(count: number, make: (index: number) => T): T[] {
    return Array.from({ length: count }, (_, index) => make(index));
  }
}
