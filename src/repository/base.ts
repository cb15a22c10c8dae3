/** The classes beneath a user's repository. */
import type { EntityManager } from 'typeorm';
import { BINDING, bindingOf, type Binding, type Definition } from './binding';
import { builtInMethods, derivedMethod, type Method } from './methods';

export type AnyRepository = (abstract new (...args: never[]) => unknown) & { prototype: object };

const DEFINITION = Symbol('definition');
/** Reaches the base constructor past the user's, whose arguments are the user's own. */
let pending: { prototype: object; binding: Binding } | undefined;

class Repository {
  constructor() {
    if (pending?.prototype !== new.target.prototype) return;
    Object.defineProperty(this, BINDING, { value: pending.binding });
    pending = undefined;
  }

  get manager(): EntityManager {
    return bindingOf(this).manager;
  }
}

for (const [name, method] of builtInMethods()) addMethod(Repository.prototype, name, method);

// An abstract method leaves no trace at run time, so it is met here, at the end of the chain.
const derivingHandler: ProxyHandler<object> = {
  get: (target, key, receiver): unknown => derivedMethod(key) ?? Reflect.get(target, key, receiver),
  has: (target, key) => derivedMethod(key) !== undefined || key in target,
};
Object.setPrototypeOf(Repository.prototype, new Proxy({}, derivingHandler));

export function defineRepository({ entity, names }: Definition): AnyRepository {
  class CrudRepository extends Repository {}
  const definition = {
    entity,
    names: names.filter((name) => !Object.hasOwn(Repository.prototype, name)),
  };
  Object.defineProperty(CrudRepository.prototype, DEFINITION, { value: definition });
  for (const name of definition.names) {
    const method = derivedMethod(name);
    if (method) addMethod(CrudRepository.prototype, name, method);
  }
  return CrudRepository;
}

export function isRepository(type: unknown): type is AnyRepository {
  return typeof type === 'function' && type.prototype instanceof Repository;
}

export function definitionOf({ prototype }: AnyRepository): Definition {
  return (prototype as { [DEFINITION]: Definition })[DEFINITION];
}

export function construct(type: AnyRepository, binding: Binding, args: readonly unknown[]): object {
  const outer = pending;
  pending = { prototype: type.prototype, binding };
  try {
    const instance = Reflect.construct(type, args) as Record<string, unknown>;
    // Some compilers turn a declared property into a field, which would hide the method.
    for (const [key, value] of Object.entries(instance)) {
      if (value === undefined && key in type.prototype) delete instance[key];
    }
    return instance;
  } finally {
    pending = outer;
  }
}

function addMethod(prototype: object, name: string, value: Method): void {
  Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
}
