/** Makes one function transactional, with the options of the class that it is called on. */
import { types } from 'node:util';
import { prototypeChain } from '../base/class-source';
import { ConfigurationError } from '../base/errors';
import { isThenable } from '../base/maybe-promise';
import { disguise, isAsyncMethod } from '../base/metadata';
import { isObject } from '../base/objects';
import { shared } from '../base/shared';
import { persistence } from './contexts';
import type { CallOptions, TransactionOptions } from './options';
import { propagate } from './propagation';
import { holderCheck } from './warnings';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Kept on the wrapper itself, so that decorators which copy a method's properties pass it on. */
export const WRAPPED = shared('wrapped', () => Symbol('typeorm-units.transactional'));
/** By the prototype of each decorated class. */
export const classOptions = shared('classes', () => new WeakMap<object, TransactionOptions>());
/** By the prototype of each class that has no proxy: told of the prototypes that it is called on. */
export const subclassWatchers = shared(
  'subclass watchers',
  () => new WeakMap<object, (subclass: object) => void>(),
);

/** `instance` is given for a field, which belongs to that object however it is called. */
export function wrap(
  method: Method,
  key: string | symbol,
  own: TransactionOptions,
  owner: object | undefined,
  instance?: object,
): Method {
  if (types.isGeneratorFunction(method)) {
    throw new ConfigurationError(
      `@Transactional on ${owner ? `${className(owner)}.` : ''}${String(key)}: a generator's body ` +
        `runs after the call has returned, when its transaction is over. Iterate it inside a ` +
        `transactional method instead.`,
    );
  }
  let isAsync = isAsyncMethod(method, owner, key);
  // Options depend on the class of `this`, which is nearly always the one of the last call.
  let last: { type: object | undefined; options: CallOptions } | undefined;
  const checkHolder = holderCheck();

  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const self = instance ?? this;
    const type = typeOf(self) ?? owner;
    if (!last || last.type !== type) last = { type, options: resolveOptions(type, key, own) };
    const options = withContextOf(self, last.options);
    try {
      checkHolder(self, options);
      const result = propagate({ options, isAsync, body: () => method.apply(this, args) });
      isAsync ||= isThenable(result);
      return result;
    } catch (error) {
      if (isAsync) return Promise.reject(error);
      throw error;
    }
  };
  return Object.assign(disguise(wrapper, method), { [WRAPPED]: true });
}

/** A bean's methods use the context that it has injected, unless they say otherwise. */
function withContextOf(self: unknown, options: CallOptions): CallOptions {
  const managed = persistence.contextOf?.get(self as object);
  return managed && (options.managed ?? true) === true ? { ...options, managed } : options;
}

function resolveOptions(
  type: object | undefined,
  key: string | symbol,
  own: TransactionOptions,
): CallOptions {
  let options = own;
  const start = typeof type === 'function' ? (type.prototype as object | undefined) : type;
  for (const prototype of prototypeChain(start)) {
    options = { ...classOptions.get(prototype), ...options };
    subclassWatchers.get(prototype)?.(start!);
  }
  return { name: type ? `${className(type)}.${String(key)}` : String(key), ...options };
}

/** The prototype of an instance, or the class itself for a static method. */
export function typeOf(self: unknown): object | undefined {
  if (typeof self === 'function') return self;
  if (!isObject(self)) return undefined;
  return (Object.getPrototypeOf(self) as object | null) ?? undefined;
}

export function className(target: object): string {
  return (typeof target === 'function' ? target : target.constructor).name;
}
