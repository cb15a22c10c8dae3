/** What can be learnt of a class and its instances without running any of their code. */
import { types } from 'node:util';
import { shared } from './shared';

const targets = shared('proxy targets', () => new WeakMap<object, object>());

/** A proxy that `behindProxy` sees through. */
export function openProxy<T extends object>(target: T, handler: ProxyHandler<T>): T {
  const proxy = new Proxy(target, handler);
  targets.set(proxy, behindProxy(target));
  return proxy;
}

export function behindProxy<T extends object>(value: T): T {
  return (targets.get(value) as T | undefined) ?? value;
}

/** Runs no getter and no proxy's trap. */
export function ownValue(holder: unknown, key: PropertyKey): unknown {
  if (Object(holder) !== holder) return undefined;
  const target = behindProxy(holder as object);
  return types.isProxy(target) ? undefined : Object.getOwnPropertyDescriptor(target, key)?.value;
}

/** Nearest first, without `Object.prototype`. */
export function prototypeChain(start: object | undefined | null): object[] {
  const next = start && (Object.getPrototypeOf(start) as object | null);
  return start && next ? [start, ...prototypeChain(next)] : [];
}

export function sourceOf(value: unknown): string {
  return typeof value === 'function' ? Function.prototype.toString.call(behindProxy(value)) : '';
}

/** The text of a class's constructor. A brace in a string can mislead it, so it is only a hint. */
export function constructorIn(source: string): string {
  const start = source.search(/(?<![.\w$])constructor\s*\(/);
  let depth = 0;
  for (let end = start; start >= 0 && end < source.length; end++) {
    if ('({'.includes(source[end]!)) depth++;
    if (')}'.includes(source[end]!) && --depth === 0 && source[end] === '}') {
      return source.slice(start, end);
    }
  }
  return '';
}
