/**
 * A provider is made for every qualifier that is known in the process, because Nest takes no new
 * ones after its scan. One that cannot be served is a mistake only if this application injects it.
 */
import type { ModulesContainer } from '@nestjs/core';
import { needsOf } from '../../application/nest-metadata';
import { isClass, type Class } from '../../container/bean-type';

export type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

const LIFECYCLE_HOOK = /^(onModule|onApplication|beforeApplication)/;

/** The names of the providers, controllers and enhancers that inject a token. */
export function consumersOf(token: symbol, modules: Iterable<NestModule>): string[] {
  const names = [...modules]
    .flatMap(({ providers, controllers, injectables }) => [providers, controllers, injectables])
    .flatMap((wrappers) => [...wrappers.values()])
    .filter(({ inject, metatype }) =>
      inject
        ? inject.includes(token)
        : isClass(metatype) && needsOf(metatype).some((need) => need.token === token),
    )
    .map(({ name }) => String(name));
  return [...new Set(names)];
}

/** For a consumer that Nest makes later, such as a middleware. It fails at its first use. */
export function unusable(type: Class, error: unknown): object {
  const isMember = (key: string): boolean =>
    key in type.prototype && !(key in Object.prototype) && !LIFECYCLE_HOOK.test(key);
  const get = (target: object, key: string | symbol): unknown => {
    if (typeof key === 'string' && isMember(key)) throw error;
    return Reflect.get(target, key);
  };
  return new Proxy({}, { get });
}
