/** Overrides methods on the one instance. Gives a function that puts back what was there. */
export function overrideMethods(target: object, methods: object): () => void {
  const before = Object.keys(methods).map(
    (key) => [key, Object.getOwnPropertyDescriptor(target, key)] as const,
  );
  Object.assign(target, methods);
  return () => {
    for (const [key, descriptor] of before) {
      if (descriptor) Object.defineProperty(target, key, descriptor);
      else Reflect.deleteProperty(target, key);
    }
  };
}

/** Adds methods as a class would: writable, and not enumerable. */
export function defineMethods(target: object, methods: object): void {
  for (const [name, value] of Object.entries<unknown>(methods as Record<string, unknown>)) {
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  }
}
