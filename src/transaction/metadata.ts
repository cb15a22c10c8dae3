/** The part of `reflect-metadata` that we use, if the application has loaded it. */
const reflect = Reflect as {
  getOwnMetadataKeys?(target: object, property?: PropertyKey): unknown[];
  getOwnMetadata?(key: unknown, target: object, property?: PropertyKey): unknown;
  defineMetadata?(key: unknown, value: unknown, target: object, property?: PropertyKey): void;
};

/** Makes `wrapper` look like `original` to people and to other decorators. */
export function disguise<T extends object>(wrapper: T, original: object): T {
  const { prototype, arguments: args, caller, ...own } = Object.getOwnPropertyDescriptors(original);
  return copyMetadata(Object.defineProperties(wrapper, own), original);
}

export function copyMetadata<T extends object>(wrapper: T, original: object, at?: PropertyKey): T {
  for (const key of reflect.getOwnMetadataKeys?.(original, at) ?? []) {
    reflect.defineMetadata?.(key, reflect.getOwnMetadata?.(key, original, at), wrapper, at);
  }
  return wrapper;
}

/** Known only where the compiler emits metadata. */
export function isDeclaredAsync(target: object, property: PropertyKey): boolean {
  return reflect.getOwnMetadata?.('design:returntype', target, property) === Promise;
}
