import type { Outcome } from './transaction';

interface Progress {
  readonly outcome: Outcome | undefined;
  /** Whether the after-hooks have run, too. */
  readonly isFinished: boolean;
}

/**
 * The transactions that were set aside to run some code, and that probably wait for it. It is a
 * list from the innermost outwards that shares its tail, so a chain of any length costs one link each.
 */
export class Suspended<T extends Progress> {
  // No #members, since a link may come from another copy of the package.
  private readonly transaction: T | undefined;
  private outer: Suspended<T> = this;
  /** Leads past those that only wait for their after-hooks. */
  private outerOpen: Suspended<T> = this;

  /** Empty without arguments. */
  constructor(transaction?: T, outer?: Suspended<T>) {
    this.transaction = transaction;
    if (outer) this.outer = this.outerOpen = outer;
    this.dropFinished();
  }

  /** Whether any of them has yet to commit or roll back, and so may hold connections and locks. */
  get hasOpen(): boolean {
    return this.fromOpen().transaction !== undefined;
  }

  /** Those that have yet to commit or roll back, outermost first. */
  open(): T[] {
    const open: T[] = [];
    for (let link = this.fromOpen(); link.transaction; link = link.outerOpen.fromOpen()) {
      open.push(link.transaction);
    }
    return open.reverse();
  }

  includes(transaction: T): boolean {
    return this.some((other) => other === transaction);
  }

  some(test: (transaction: T) => boolean): boolean {
    for (let link = this as Suspended<T>; link.transaction; link = link.outer) {
      if (test(link.transaction)) return true;
    }
    return false;
  }

  /** The list from its first unfinished transaction on. */
  fromUnfinished(): Suspended<T> {
    let link = this as Suspended<T>;
    while (link.transaction?.isFinished) link = link.outer;
    return link;
  }

  /** Keeps an endless chain of transactions from holding every one that it ever ran. */
  dropFinished(): void {
    this.outer = this.outer.fromUnfinished();
    this.outerOpen = this.outerOpen.fromOpen();
  }

  private fromOpen(): Suspended<T> {
    let link = this as Suspended<T>;
    while (link.transaction?.outcome) link = link.outerOpen;
    return link;
  }
}
