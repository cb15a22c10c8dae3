/** The part of `reflect-metadata` that we use, if the application has loaded it. */
const reflect = Reflect as {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata?(key: unknown, target: object, property?: PropertyKey): unknown;
  defineMetadata?(key: unknown, value: unknown, target: object): void;
};

/** Makes `wrapper` look like `original` to people and to other decorators. */
export function disguise<T extends object>(wrapper: T, original: object): T {
  const { prototype, arguments: args, caller, ...own } = Object.getOwnPropertyDescriptors(original);
  return copyMetadata(Object.defineProperties(wrapper, own), original);
}

export function copyMetadata<T extends object>(wrapper: T, original: object): T {
  for (const key of reflect.getOwnMetadataKeys?.(original) ?? []) {
    reflect.defineMetadata?.(key, reflect.getOwnMetadata?.(key, original), wrapper);
  }
  return wrapper;
}

/** Known only where the compiler emits metadata. */
export function isDeclaredAsync(target: object, property: PropertyKey): boolean {
  return reflect.getOwnMetadata?.('design:returntype', target, property) === Promise;
}
