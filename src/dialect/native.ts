import type { MaybePromise } from '../base/maybe-promise';

/**
 * Calls `use` with the driver's connection on which a query runner's `sql` would run, when that
 * would, and holds the connection until `use` is done. With `isNow` it throws rather than wait.
 */
export type SendNative = <T>(
  sql: string,
  use: (native: unknown) => MaybePromise<T>,
  isNow?: boolean,
) => MaybePromise<T>;

/** `native`, with some members replaced. Its other methods go on seeing the real object. */
export function standInFor<T extends object>(native: T, members: object): T {
  const proxy: T = new Proxy(native, {
    get(target, key): unknown {
      if (Object.hasOwn(members, key)) return Reflect.get(members, key);
      const value: unknown = Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      return (...args: unknown[]): unknown => {
        const result: unknown = Reflect.apply(value, target, args);
        return result === target ? proxy : result;
      };
    },
  });
  return proxy;
}
