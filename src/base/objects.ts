/** Anything that has properties, apart from a function. */
export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** An object of any class that is no array. */
export function isRecord(value: unknown): value is object {
  return isObject(value) && !Array.isArray(value);
}
