/**
 * A process may load this package more than once: in a monorepo, or after `jest.resetModules()`.
 * What decides an outcome is therefore kept on `globalThis`, and made by the first copy to ask.
 */

/** As in package.json, which a bundle may not have. A test keeps the two alike. */
export const VERSION = '0.1.0';

const KEY = Symbol.for('typeorm-units');
if (!(KEY in globalThis)) Object.defineProperty(globalThis, KEY, { value: new Map() });
const registry = Reflect.get(globalThis, KEY) as Map<string, unknown>;

/** One value for the copies of this version. They use each other's objects, but not `#members`. */
export function shared<T>(name: string, make: () => T): T {
  return sharedByAllVersions(`${VERSION} ${name}`, make);
}

/** Other releases read it too, so its name and its shape must never change. */
export function sharedByAllVersions<T>(name: string, make: () => T): T {
  if (!registry.has(name)) registry.set(name, make());
  return registry.get(name) as T;
}
