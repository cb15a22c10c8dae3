import { ConfigurationError } from '../../base/errors';
import { toPromise } from '../../base/maybe-promise';
import { disguise } from '../../base/metadata';
import { report } from '../../base/report';
import { routeOf } from '../../seam/lookup';
import { runInFrame } from '../../transaction/context';
import { runInTransaction as runNatively } from '../../transaction/current';
import { checkOptions } from '../../transaction/options';
import type { Outcome } from '../../transaction/transaction';
import { holderCheck } from '../../transaction/warnings';
import { unitNamed } from './data-sources';
import { enterDataSource, type Hook } from './frames';
import { isLenientAboutConnections, joinLeniently, warnOfNested } from './lenient';
import { currentRunner, enterTransaction } from './runners';
import { settings } from './settings';
import { Propagation, TransactionalError, type IsolationLevel } from './vocabulary';

export interface WrapInTransactionOptions {
  /** The name given to `addTransactionalDataSource()`. Default `'default'`. */
  connectionName?: string;
  propagation?: Propagation;
  isolationLevel?: IsolationLevel;
  name?: string | symbol;
}

const JOINING: readonly unknown[] = [undefined, 'REQUIRED', 'SUPPORTS', 'MANDATORY'];

export function runInTransaction<T>(
  fn: () => T,
  options?: WrapInTransactionOptions,
): Promise<Awaited<T>>;
/** For code that names the function's type, as typeorm-transactional has it. */
export function runInTransaction<Fn extends () => Promise<unknown>>(
  fn: Fn,
  options?: WrapInTransactionOptions,
): ReturnType<Fn>;
export async function runInTransaction<T>(
  fn: () => T,
  options: WrapInTransactionOptions = {},
): Promise<Awaited<T>> {
  const { connectionName = 'default', propagation, isolationLevel: isolation } = options;
  const name = String(options.name ?? (fn.name || 'runInTransaction'));
  const hooks: Hook[] = [];
  const frame = enterDataSource(connectionName, hooks);
  const isInside = frame.level !== undefined && !frame.level.ended;
  if (propagation === (isInside ? Propagation.NEVER : Propagation.MANDATORY)) {
    throw new TransactionalError(
      `${isInside ? 'Found an' : 'No'} existing transaction for '${name}', which is marked with ` +
        `propagation '${propagation}'.`,
    );
  }

  // A needless wait would hide this call from a commit that should wait for it.
  const joining = unitNamed(connectionName);
  const unit = joining instanceof Promise ? await joining : joining;
  const body = (): T => {
    enterTransaction(unit);
    return fn();
  };
  const call = { ...checkOptions({ propagation, isolation }, 'runInTransaction()'), name };
  // The transaction's runner may have opened a savepoint, and the call belongs inside that.
  const route = routeOf(currentRunner(unit));
  const level = route?.own.frame ? route.frame().level : frame.level;
  const from = { ...frame, level };
  const run = (): Promise<T> => {
    if (!settings.lenient || !level || level.ended) return runNatively(body, call);
    if (JOINING.includes(call.propagation)) return joinLeniently(call, from, level, body);
    if (call.propagation !== 'NESTED' || !isLenientAboutConnections(unit))
      return runNatively(body, call);
    warnOfNested(name);
    return runNatively(body, { ...call, propagation: 'REQUIRES_NEW' });
  };
  try {
    const value = await runInFrame(from, run);
    await runHooks(hooks, 'committed');
    return value;
  } catch (error) {
    await runHooks(hooks, 'rolled-back', error as Error);
    throw error;
  }
}

/** An async function keeps its type, with its type parameters and overloads. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- untyped parameters must stay usable
export function wrapInTransaction<Fn extends (this: any, ...args: any[]) => Promise<unknown>>(
  fn: Fn,
  options?: WrapInTransactionOptions,
): Fn;
export function wrapInTransaction<This, Args extends unknown[], T>(
  fn: (this: This, ...args: Args) => T,
  options?: WrapInTransactionOptions,
): (this: This, ...args: Args) => Promise<Awaited<T>>;
export function wrapInTransaction<This, Args extends unknown[], T>(
  fn: (this: This, ...args: Args) => T,
  options?: WrapInTransactionOptions,
): (this: This, ...args: Args) => Promise<Awaited<T>> {
  const named = { name: fn.name || undefined, ...options };
  const checkHolder = holderCheck();
  const call = { name: String(named.name ?? 'runInTransaction'), propagation: named.propagation };
  return function (...args) {
    checkHolder(this, call);
    return runInTransaction(() => fn.apply(this, args), named);
  };
}

export function Transactional(options?: WrapInTransactionOptions): MethodDecorator {
  return (target, key, descriptor: PropertyDescriptor | undefined) => {
    const name = `${target.constructor.name}.${String(key)}`;
    const method: unknown = descriptor?.value;
    if (typeof method !== 'function') {
      throw new ConfigurationError(`@Transactional on ${name}: this one decorates methods only.`);
    }
    const wrapper = wrapInTransaction(method as () => unknown, { name, ...options });
    descriptor!.value = disguise(wrapper, method);
  };
}

/** Those of a call that ran without a transaction. */
async function runHooks(hooks: Hook[], outcome: Outcome, error?: Error): Promise<void> {
  for (const hook of hooks) {
    await toPromise(() => hook(outcome, error)).catch((failure) => report(undefined, failure));
  }
}
