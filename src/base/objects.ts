// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as TypeORM types an entity
type Members = Record<string, any>;

/** Anything that has properties, apart from a function. */
export function isObject(value: unknown): value is Members {
  return typeof value === 'object' && value !== null;
}

/** An object of any class that is no array. */
export function isKeyed(value: unknown): value is Members {
  return isObject(value) && !Array.isArray(value);
}

/** An array, or an object of no class. */
export function isPlain(object: object): boolean {
  // By its depth, since a test runner's objects come from another realm.
  const prototype: unknown = Object.getPrototypeOf(object);
  return Array.isArray(object) || !prototype || !Object.getPrototypeOf(prototype);
}

const EMPTY: readonly never[] = [];

/**
 * For what a transaction or a connection points to while it waits. V8 would take a literal there for
 * long-lived and put it among its old objects, where it keeps all that it holds alive until the next
 * full collection. It does not do so with instances, spreads or the results of array methods.
 */
export function newList<T>(): T[] {
  return EMPTY.slice();
}
