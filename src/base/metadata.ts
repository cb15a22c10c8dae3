import { types } from 'node:util';
import { shared } from './shared';

/** The part of `reflect-metadata` that we use, if the application has loaded it. */
const reflect = Reflect as {
  getOwnMetadataKeys?(target: object, property?: PropertyKey): unknown[];
  getOwnMetadata?(key: unknown, target: object, property?: PropertyKey): unknown;
  defineMetadata?(key: unknown, value: unknown, target: object, property?: PropertyKey): void;
};

const ASYNC = shared('async', () => Symbol('typeorm-units.async'));

/** Makes `wrapper` look like `original` to people and to other decorators. */
export function disguise<T extends object>(wrapper: T, original: object): T {
  const { prototype, arguments: args, caller, ...own } = Object.getOwnPropertyDescriptors(original);
  if (types.isAsyncFunction(original)) markAsync(wrapper);
  return copyMetadata(Object.defineProperties(wrapper, own), original);
}

export function copyMetadata<T extends object>(wrapper: T, original: object, at?: PropertyKey): T {
  for (const key of metadataKeys(original, at)) {
    reflect.defineMetadata?.(key, ownMetadata(key, original, at), wrapper, at);
  }
  return wrapper;
}

export function ownMetadata(key: unknown, target: object, at?: PropertyKey): unknown {
  return reflect.getOwnMetadata?.(key, target, at);
}

export function metadataKeys(target: object, at?: PropertyKey): unknown[] {
  return reflect.getOwnMetadataKeys?.(target, at) ?? [];
}

/** Says of a function without the `async` keyword that its callers expect a promise. */
export function markAsync<T extends object>(method: T): T {
  return Object.defineProperty(method, ASYNC, { value: true });
}

/** Whether `method` is known to give a promise. Its declaration on `owner` may be what tells. */
export function isAsyncMethod(
  method: object,
  owner: object | undefined,
  key: PropertyKey,
): boolean {
  if (types.isAsyncFunction(method) || ASYNC in method) return true;
  return !!owner && ownMetadata('design:returntype', owner, key) === Promise;
}
