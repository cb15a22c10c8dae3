import { ConfigurationError } from '../../base/errors';
import { toPromise } from '../../base/maybe-promise';
import { disguise } from '../../base/metadata';
import { report } from '../../base/report';
import { currentFrame, runInFrame } from '../../transaction/context';
import { runInTransaction as runNatively } from '../../transaction/current';
import type { Outcome } from '../../transaction/transaction';
import { holderCheck } from '../../transaction/warnings';
import { whenJoined } from './data-sources';
import { enterDataSource, type Hook } from './frames';
import { Propagation, TransactionalError, type IsolationLevel } from './vocabulary';

interface Options {
  /** The name given to `addTransactionalDataSource()`. Default `'default'`. */
  connectionName?: string;
  propagation?: Propagation;
  isolationLevel?: IsolationLevel;
  name?: string | symbol;
}

export async function runInTransaction<T>(fn: () => T, options: Options = {}): Promise<Awaited<T>> {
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
  const joining = whenJoined(connectionName);
  if (joining) await joining;
  const body = (): T => {
    const { level, isOwner } = currentFrame();
    if (level && isOwner && !level.parent) level.transaction.allowLateWork();
    return fn();
  };
  try {
    const value = await runInFrame(frame, () =>
      runNatively(body, { propagation, isolation, name }),
    );
    await runHooks(hooks, 'committed');
    return value;
  } catch (error) {
    await runHooks(hooks, 'rolled-back', error as Error);
    throw error;
  }
}

export function wrapInTransaction<This, Args extends unknown[], T>(
  fn: (this: This, ...args: Args) => T,
  options?: Options,
): (this: This, ...args: Args) => Promise<Awaited<T>> {
  const named = { name: fn.name || undefined, ...options };
  const checkHolder = holderCheck();
  const call = { name: String(named.name ?? 'runInTransaction'), propagation: named.propagation };
  return function (...args) {
    checkHolder(this, call);
    return runInTransaction(() => fn.apply(this, args), named);
  };
}

export function Transactional(options?: Options): MethodDecorator {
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
