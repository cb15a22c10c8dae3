import { types } from 'node:util';
import { openProxy, prototypeChain } from '../base/class-source';
import { ConfigurationError } from '../base/errors';
import { copyMetadata, disguise, metadataKeys } from '../base/metadata';
import { shared } from '../base/shared';
import { awaitSubclassFields, wrapFields, wrapStatics } from './fields';
import { isResolver, watchInstances } from './identity';
import { checkOptions, type TransactionOptions } from './options';
import { className, classOptions, typeOf, wrap, WRAPPED, type Method } from './wrap';

type AnyClass = (abstract new (...args: never[]) => unknown) & { prototype: object };

/** Works with `experimentalDecorators` and as a standard decorator. */
export interface TransactionalDecorator {
  (target: AnyClass, context?: ClassDecoratorContext): void;
  (target: object, property: string | symbol, descriptor: PropertyDescriptor): void;
  /** Above `@Query` or `@Lock`, which make a method of a property. */
  <Key extends string>(target: Record<Key, (...args: never[]) => unknown>, property: Key): void;
  <T extends (...args: never[]) => unknown>(method: T, context: { readonly kind: 'method' }): T;
}

/** What each method that follows its class does where that is transactional. */
const transactionalForms = shared('transactional forms', () => new WeakMap<Method, Method>());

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
export function Transactional(
  options?: TransactionOptions & {
    /** On a class: gives back the class itself and not a proxy, for a registry that knows it. */
    readonly keepIdentity?: boolean;
  },
): TransactionalDecorator {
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
      // Under a standard decorator the static fields are yet to be set.
      context?.addInitializer(() => wrapStatics(type));
      return decorateClass(type, options);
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
  const prototype = Object.getPrototypeOf(instance) as object;
  wrapFields(instance, prototype, (key) => except.has(key));
  for (const [key] of methodsOf(prototype)) {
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
export function followingItsClass(method: Method, key: string | symbol): Method {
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

function decorateClass(type: AnyClass, given: Parameters<typeof Transactional>[0]): AnyClass {
  const { prototype } = type;
  const place = `@Transactional on ${type.name}`;
  const { keepIdentity, ...options } = given ?? {};
  if (keepIdentity !== undefined && typeof keepIdentity !== 'boolean') {
    throw new ConfigurationError(`${place}: keepIdentity must be true or false.`);
  }
  classOptions.set(prototype, checkOptions(keepIdentity === undefined ? given : options, place));
  const isKnown = isResolver(methodsOf(prototype).map(([, method]) => method));
  wrapMethods(prototype);
  wrapStatics(type);
  if (!(keepIdentity ?? isKnown)) return proxyOf(type);
  watchInstances(type, isKnown, (subclass) => {
    wrapMethods(subclass);
    wrapStatics(subclass.constructor);
  });
  return type;
}

/** Construction is the only sure moment at which a class learns of its subclasses. */
function proxyOf(type: AnyClass): AnyClass {
  const { prototype } = type;
  const seen = new WeakSet<object>();
  const members = [...Reflect.ownKeys(prototype), ...Reflect.ownKeys(type)];
  // typedi's parameter decorators have filed the class itself, and it also looks one class up. Those
  // that keep metadata instead find that on the proxy, and would count it twice.
  const posesAsSubclass =
    type.length > 0 &&
    [undefined, ...members]
      .flatMap((member) => metadataKeys(type, member))
      .every((key) => String(key).startsWith('design:'));
  const proxy: AnyClass = openProxy(type, {
    getPrototypeOf: (target) =>
      posesAsSubclass && Object.isExtensible(target) ? target : Reflect.getPrototypeOf(target),
    construct(target, args, subclass: AnyClass): object {
      if (!seen.has(subclass)) {
        seen.add(subclass);
        Object.defineProperty(prototype, 'constructor', { value: proxy });
        wrapMethods(subclass.prototype);
        if (subclass.prototype !== prototype) wrapStatics(subclass);
      }
      const instance = Reflect.construct(target, args, subclass) as object;
      wrapFields(instance, prototype, (_, value) => args.includes(value));
      return awaitSubclassFields(instance, prototype, subclass.prototype);
    },
  });
  // Frameworks keep what they know of a method's parameters on the class, under the method's name.
  for (const key of members) copyMetadata(proxy, type, key);
  return copyMetadata(proxy, type);
}

function wrapMethods(prototype: object): void {
  for (const [key, method] of methodsOf(prototype)) {
    if (WRAPPED in method) continue;
    // An inherited generator is not this class's to refuse.
    if (types.isGeneratorFunction(method) && !Object.hasOwn(prototype, key)) continue;
    // Nest's GraphQL would take a wrapper of an inherited handler for an override, and drop the field.
    const holder = isResolver([method])
      ? prototypeChain(prototype).find((link) => Object.hasOwn(link, key))!
      : prototype;
    const value =
      holder === prototype ? wrap(method, key, {}, prototype) : followingItsClass(method, key);
    Object.defineProperty(holder, key, { value, writable: true, configurable: true });
  }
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
