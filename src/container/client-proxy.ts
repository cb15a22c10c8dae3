import { inspect } from 'node:util';
import { shared } from '../base/shared';
import type { Bean } from './bean';
import { isClass, keyOf } from './bean-type';
import { ScopeError } from './errors';

type Instance = Record<PropertyKey, unknown>;

/** What printers and test frameworks ask of any object that they meet. */
const PROBES = new Set(
  'toJSON asymmetricMatch nodeType tagName hasAttribute _isMockFunction $$typeof'.split(' '),
);

const proxies = shared('client proxies', () => new WeakSet<object>());

export function isClientProxy(value: unknown): boolean {
  return proxies.has(value as object);
}

/** Stands for whichever instance of `bean` is current each time that it is used. */
export function clientProxy(bean: Bean, current: () => unknown, isActive: () => boolean): object {
  const prototype = isClass(bean.type) ? keyOf(bean.type) : Object.prototype;
  const label = (): string => `[${bean.name}, ${bean.scope}-scoped]`;
  const blank = Object.create(prototype, {
    [inspect.custom]: { value: label, configurable: true },
    [Symbol.toPrimitive]: { value: label, configurable: true },
  }) as Instance;

  const instance = (): Instance => {
    const value = current();
    if (typeof value === 'object' || typeof value === 'function') return value as Instance;
    throw new ScopeError(
      `${bean.name} is a ${typeof value}, so no proxy can stand for it in a bean that outlives ` +
        `its '${bean.scope}' scope. Produce an object that holds the value.`,
    );
  };
  const visible = (): Instance => (isActive() ? instance() : blank);

  // A method must run on the instance itself, or it could not reach its #private members.
  const methods = new WeakMap<object, unknown>();
  const onInstance: ProxyHandler<() => unknown> = {
    apply: (method, self, args): unknown =>
      Reflect.apply(method, self === proxy ? instance() : self, args),
  };

  const proxy: object = new Proxy(blank, {
    get(_, key) {
      // Returning the proxy from an async function must not make an instance, or need one.
      if (key === 'constructor' || (key === 'then' && !(key in blank))) return blank[key];
      const isProbe = typeof key === 'symbol' || PROBES.has(key) || key.startsWith('@@');
      if (isProbe && !isActive()) return Object.hasOwn(blank, key) ? blank[key] : undefined;
      const self = instance();
      const value = self[key];
      if (typeof value !== 'function') return value;
      let method = methods.get(value);
      if (!method) methods.set(value, (method = new Proxy(value as () => unknown, onInstance)));
      return method;
    },
    set: (_, key, value) => Reflect.set(instance(), key, value),
    // A spy is taken off when its scope, and so its instance, is gone.
    deleteProperty: (_, key) => !isActive() || Reflect.deleteProperty(instance(), key),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(instance(), key, descriptor),
    has: (_, key) => key in visible(),
    ownKeys: () => Reflect.ownKeys(visible()),
    getOwnPropertyDescriptor(_, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(visible(), key);
      return descriptor && { ...descriptor, configurable: true };
    },
    // Freezing the stand-in would break it for every scope to come.
    preventExtensions: () => false,
  });
  proxies.add(proxy);
  return proxy;
}
