import { types } from 'node:util';
import { ConfigurationError } from '../base/errors';
import { isThenable } from '../base/maybe-promise';
import { copyMetadata, disguise, isAsyncMethod } from '../base/metadata';
import { checkOptions, type CallOptions, type TransactionOptions } from './options';
import { propagate } from './propagation';

type Method = (this: unknown, ...args: unknown[]) => unknown;
type AnyClass = (abstract new (...args: never[]) => unknown) & { prototype: object };

/** Works with `experimentalDecorators` and as a standard decorator. */
export interface TransactionalDecorator {
  (target: AnyClass, context?: ClassDecoratorContext): void;
  (target: object, property: string | symbol, descriptor: PropertyDescriptor): void;
  /** Above `@Query` or `@Lock`, which make a method of a property. */
  <Key extends string>(target: Record<Key, (...args: never[]) => unknown>, property: Key): void;
  <T extends (...args: never[]) => unknown>(method: T, context: { readonly kind: 'method' }): T;
}

/** Kept on the wrapper itself, so that decorators which copy a method's properties pass it on. */
const WRAPPED = Symbol('typeorm-units.transactional');
const classOptions = new WeakMap<object, TransactionOptions>();
/** What each method that follows its class does where that is transactional. */
const transactionalForms = new WeakMap<Method, Method>();

/**
 * Runs a method, or every method of a class, in a transaction. A method's options override its
 * class's, key by key, and subclasses inherit both.
 *
 * @example
 * class Checkout {
 *   \@Transactional({ retry: { attempts: 3 } })
 *   async place(order: Order): Promise<void> {}
 * }
 */
export function Transactional(options?: TransactionOptions): TransactionalDecorator {
  if (typeof options === 'function' || arguments.length > 1) {
    throw new ConfigurationError('@Transactional needs its parentheses: write @Transactional().');
  }
  const decorate = (
    target: object,
    second?: string | symbol | DecoratorContext,
    descriptor?: PropertyDescriptor,
  ): object | undefined => {
    const context = typeof second === 'object' ? second : undefined;
    if (second === undefined || context?.kind === 'class') {
      const type = target as AnyClass;
      return decorateClass(type, checkOptions(options, `@Transactional on ${type.name}`));
    }

    const key = context ? context.name : (second as string | symbol);
    const place = `@Transactional on ${context ? '' : `${className(target)}.`}${String(key)}`;
    const method: unknown = context ? context.kind === 'method' && target : descriptor?.value;
    if (typeof method !== 'function') {
      throw new ConfigurationError(
        `${place}: only a method or a class can be transactional. Make it a method, or call ` +
          `runInTransaction() inside it.`,
      );
    }
    const own = checkOptions(options, place);
    if (context) return wrap(method as Method, key, own, undefined);
    descriptor!.value = wrap(method as Method, key, own, target);
    return undefined;
  };
  return decorate as TransactionalDecorator;
}

/** Makes the methods of one object transactional, leaving its class and marked methods alone. */
export function makeTransactional(instance: object, except: ReadonlySet<PropertyKey>): void {
  for (const [key] of methodsOf(Object.getPrototypeOf(instance) as object)) {
    if (!except.has(key) && !Object.hasOwn(instance, key)) makeMethodTransactional(instance, key);
  }
}

export function makeMethodTransactional(instance: object, key: string | symbol): void {
  const method = Reflect.get(instance, key) as Method;
  const isLeftAlone = WRAPPED in method || types.isGeneratorFunction(method);
  const value = isLeftAlone ? transactionalForms.get(method) : wrap(method, key, {}, undefined);
  if (value) Object.defineProperty(instance, key, { value, writable: true, configurable: true });
}

/**
 * For a method that is marked async and that many classes share: it is transactional on the
 * instances of those that are, unless an override has called it through `super`.
 */
export function followingItsClass(method: Method, key: string): Method {
  const wrapped = wrap(method, key, {}, undefined);
  const verdicts = new WeakMap<object, boolean>();
  const follower = function (this: unknown, ...args: unknown[]): unknown {
    const type = typeOf(this) ?? Object.prototype;
    let isTransactional = verdicts.get(type);
    if (isTransactional === undefined) {
      const isMarked = prototypeChain(type).some((link) => classOptions.has(link));
      verdicts.set(type, (isTransactional = isMarked));
    }
    if (!isTransactional || Reflect.get(type, key) !== follower) return method.apply(this, args);
    return wrapped.apply(this, args);
  };
  transactionalForms.set(follower, wrapped);
  return Object.assign(disguise(follower, method), { [WRAPPED]: true });
}

/** Construction is the only moment at which a class learns of its subclasses, hence the proxy. */
function decorateClass(type: AnyClass, options: TransactionOptions): AnyClass {
  const { prototype } = type;
  classOptions.set(prototype, options);
  wrapMethods(prototype);
  const seen = new WeakSet<object>();
  const proxy: AnyClass = new Proxy(type, {
    construct(target, args, subclass: AnyClass): object {
      if (!seen.has(subclass)) {
        seen.add(subclass);
        Object.defineProperty(prototype, 'constructor', { value: proxy });
        wrapMethods(subclass.prototype);
      }
      return Reflect.construct(target, args, subclass) as object;
    },
  });
  // Frameworks keep what they know of a method's parameters on the class, under the method's name.
  for (const key of [...Reflect.ownKeys(prototype), ...Reflect.ownKeys(type)]) {
    copyMetadata(proxy, type, key);
  }
  return copyMetadata(proxy, type);
}

function wrapMethods(prototype: object): void {
  for (const [key, method] of methodsOf(prototype)) {
    if (WRAPPED in method) continue;
    // An inherited generator is not this class's to refuse.
    if (types.isGeneratorFunction(method) && !Object.hasOwn(prototype, key)) continue;
    const value = wrap(method, key, {}, prototype);
    Object.defineProperty(prototype, key, { value, writable: true, configurable: true });
  }
}

function wrap(
  method: Method,
  key: string | symbol,
  own: TransactionOptions,
  owner: object | undefined,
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

  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const type = typeOf(this) ?? owner;
    if (!last || last.type !== type) last = { type, options: resolveOptions(type, key, own) };
    const call = { options: last.options, isAsync, body: () => method.apply(this, args) };
    try {
      const result = propagate(call);
      isAsync ||= isThenable(result);
      return result;
    } catch (error) {
      if (isAsync) return Promise.reject(error);
      throw error;
    }
  };
  return Object.assign(disguise(wrapper, method), { [WRAPPED]: true });
}

function resolveOptions(
  type: object | undefined,
  key: string | symbol,
  own: TransactionOptions,
): CallOptions {
  let options = own;
  for (const prototype of prototypeChain(type)) {
    options = { ...classOptions.get(prototype), ...options };
  }
  return { name: type ? `${className(type)}.${String(key)}` : String(key), ...options };
}

/** The prototype of an instance, or the class itself for a static method. */
function typeOf(self: unknown): object | undefined {
  if (typeof self === 'function') return self;
  if (typeof self !== 'object' || self === null) return undefined;
  return (Object.getPrototypeOf(self) as object | null) ?? undefined;
}

function className(target: object): string {
  return (typeof target === 'function' ? target : target.constructor).name;
}

/** Nearest first, without `Object.prototype`. */
function prototypeChain(start: object | undefined | null): object[] {
  const next = start && (Object.getPrototypeOf(start) as object | null);
  return start && next ? [start, ...prototypeChain(next)] : [];
}

export function methodsOf(prototype: object): [string | symbol, Method][] {
  const members = new Map<string | symbol, unknown>();
  for (const link of prototypeChain(prototype).reverse()) {
    for (const key of Reflect.ownKeys(link)) {
      members.set(key, Object.getOwnPropertyDescriptor(link, key)!.value);
    }
  }
  members.delete('constructor');
  return [...members].filter((entry): entry is [string, Method] => typeof entry[1] === 'function');
}
