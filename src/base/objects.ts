/** Anything that has properties, apart from a function. */
export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** An object of any class that is no array. */
export function isRecord(value: unknown): value is object {
  return isObject(value) && !Array.isArray(value);
}

/** An array, or an object of no class. */
export function isPlain(object: object): boolean {
  // By its depth, since a test runner's objects come from another realm.
  const prototype: unknown = Object.getPrototypeOf(object);
  return Array.isArray(object) || !prototype || !Object.getPrototypeOf(prototype);
}
