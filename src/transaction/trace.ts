import { channel } from 'node:diagnostics_channel';
import { ensure } from '../base/maybe-promise';
import type { ManagedTransaction } from './managed-transaction';
import type { Outcome } from './transaction';

export const START_CHANNEL = 'typeorm-units:transaction:start';
export const END_CHANNEL = 'typeorm-units:transaction:end';

/** One object for a transaction and all its attempts, published on both channels. */
export interface TransactionEvent {
  readonly name: string;
  /** A subscriber to the start may add a function that runs the transaction in its own context. */
  readonly wrappers: (<T>(run: () => T) => T)[];
  attempts: number;
  /** Those of the last attempt, in order of enlistment. */
  units: string[];
  outcome: Outcome | undefined;
  /** Why it did not commit, unless its owner asked for the rollback. */
  error: unknown;
}

const starts = channel(START_CHANNEL);
const ends = channel(END_CHANNEL);

/** Gives nothing, and costs nothing, while nobody listens. */
export function startTrace(name: string): Trace | undefined {
  return starts.hasSubscribers || ends.hasSubscribers ? new Trace(name) : undefined;
}

export class Trace {
  readonly #event: TransactionEvent;
  #last: ManagedTransaction | undefined;

  constructor(name: string) {
    this.#event = {
      name,
      wrappers: [],
      attempts: 0,
      units: [],
      outcome: undefined,
      error: undefined,
    };
    starts.publish(this.#event);
  }

  attempt(transaction: ManagedTransaction): void {
    this.#last = transaction;
    this.#event.attempts++;
  }

  around(run: () => unknown): unknown {
    const wrapped = this.#event.wrappers.reduce((inner, wrap) => () => wrap(inner), run);
    return ensure(wrapped, () => this.#endWithLast());
  }

  /** For a transaction that no call stands around. */
  follow(transaction: ManagedTransaction): void {
    this.attempt(transaction);
    this.#endWithLast();
  }

  #endWithLast(): void {
    const last = this.#last;
    const end = (): void => {
      const units = new Set(last?.branches.map(({ unit }) => unit));
      const outcome = last?.outcome;
      const error = outcome === 'committed' ? undefined : last?.root.endCause;
      ends.publish(Object.assign(this.#event, { units: [...units], outcome, error }));
    };
    // A synchronous method may return before its transaction has ended.
    if (last && !last.outcome) last.onEnd(end);
    else end();
  }
}
