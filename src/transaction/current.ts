import { ConfigurationError } from '../base/errors';
import { toPromise } from '../base/maybe-promise';
import { report } from '../base/report';
import { currentFrame, NO_FRAME, outsideTransaction, runInFrame } from './context';
import type { ManagedTransaction } from './managed-transaction';
import { checkOptions, type CallOptions, type TransactionOptions } from './options';
import { propagate } from './propagation';
import type { Transaction } from './transaction';

/**
 * Runs `fn` as a `@Transactional` method would run. Resolved means committed.
 *
 * @example
 * await runInTransaction(() => manager.save(order), { isolation: 'SERIALIZABLE' });
 */
export function runInTransaction<T>(
  fn: () => T | PromiseLike<T>,
  options?: TransactionOptions,
): Promise<T> {
  return toPromise(() => {
    if (typeof fn !== 'function') {
      throw new ConfigurationError('runInTransaction() takes a function first, then options.');
    }
    const name = fn.name || 'runInTransaction';
    const checked: CallOptions = { name, ...checkOptions(options, 'runInTransaction()') };
    return propagate({ options: checked, isAsync: true, body: () => toPromise(fn) }) as Promise<T>;
  });
}

/** The transaction that the calling code runs in, if it has not ended. */
export function currentTransaction(): Transaction | undefined {
  return activeTransaction();
}

export function activeTransaction(): ManagedTransaction | undefined {
  const { level } = currentFrame();
  return level && !level.ended ? level.transaction : undefined;
}

/** Runs `fn` once the current transaction has committed, or at once if there is none. */
export function afterCommit(fn: () => unknown): void {
  const { level } = currentFrame();
  if (level && level.ended?.state !== 'committed') return level.transaction.afterCommit(fn);
  if (typeof fn !== 'function') throw new TypeError('afterCommit() needs a function.');
  outsideTransaction(() => toPromise(fn)).catch((error: unknown) => {
    report(level?.transaction.hosts[0], error);
  });
}

/**
 * Gives a function that runs `fn` outside any transaction, wherever it is called.
 *
 * @example
 * setInterval(detached(() => sessions.deleteByExpiresAtBefore(new Date())), 60_000);
 */
export function detached<This, Args extends unknown[], Result>(
  fn: (this: This, ...args: Args) => Result,
): (this: This, ...args: Args) => Result {
  if (typeof fn !== 'function') throw new TypeError('detached() needs a function.');
  return function (...args) {
    // A copy, since a query runner takes `NO_FRAME` itself for a context that was lost.
    return runInFrame({ ...NO_FRAME }, () => fn.apply(this, args));
  };
}
