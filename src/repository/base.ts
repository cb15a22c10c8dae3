/** The classes beneath a user's repository. */
import type { EntityManager } from 'typeorm';
import { sourceAtCallSite } from '../base/call-site';
import { ownValue, prototypeChain, sourceOf } from '../base/class-source';
import { defineMethods } from '../base/override';
import { BINDING, bindingOf, type Binding, type Definition } from './binding';
import { isLikeAQuery } from './grammar';
import { builtInMethods, declaredMethod, derivedDeclaration, derivedMethod } from './methods';
import type { Method } from './methods';

export type AnyRepository = (abstract new (...args: never[]) => unknown) & { prototype: object };

type Watched = { readonly [ON_NEW_METHOD]?: (name: string) => void };

const DEFINITION = Symbol('definition');
const ON_NEW_METHOD = Symbol('on new method');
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

for (const [name, method] of builtInMethods())
  defineMethods(Repository.prototype, { [name]: method });
// So that asking for it never goes as far as the proxy below.
Object.defineProperty(Repository.prototype, ON_NEW_METHOD, { value: undefined });

// An abstract method leaves no trace at run time, so it is met here, at the end of the chain.
const derivingHandler: ProxyHandler<object> = {
  get(target, key, receiver: Watched): unknown {
    const method = derivedMethod(key);
    if (!method) return Reflect.get(target, key, receiver) ?? underivable(key, receiver);
    const enhance = receiver[ON_NEW_METHOD];
    // An override that calls `super` has been enhanced itself.
    if (!enhance || Reflect.get(Object.getPrototypeOf(receiver) as object, key) !== method)
      return method;
    defineMethods(receiver, { [key]: method });
    enhance(key as string);
    return Reflect.get(receiver, key);
  },
  has: (target, key) => derivedMethod(key) !== undefined || key in target,
};
Object.setPrototypeOf(Repository.prototype, new Proxy({}, derivingHandler));

/**
 * A method that rejects, for a name that is an abstract method's. A field that has no value yet, or a
 * hook that a framework asks for, looks the same from here, but is used otherwise than by calling it.
 */
function underivable(key: string | symbol, receiver: object): Method | undefined {
  // Each promise that resolves to a repository asks for `then`.
  if (typeof key !== 'string' || key === 'then' || !/^\w+$/.test(key)) return undefined;
  const asField = new RegExp(`\\b${key}\\b(?!\\s*\\()`);
  const classes = prototypeChain(receiver).map((link) => ownValue(link, 'constructor'));
  if (classes.some((type) => asField.test(sourceOf(type)))) return undefined;
  const use = new RegExp(`^[\\w$.!?]*?\\b${key}\\b(\\s*(?:<[^()]*>)?\\()?`).exec(
    sourceAtCallSite(),
  );
  const isMethod = use ? use[1] !== undefined : isLikeAQuery(key);
  return isMethod ? declaredMethod(derivedDeclaration(key)) : undefined;
}

export function defineRepository({ entity, names }: Definition): AnyRepository {
  class CrudRepository extends Repository {}
  const definition = {
    entity,
    names: names.filter((name) => !Object.hasOwn(Repository.prototype, name)),
  };
  Object.defineProperty(CrudRepository.prototype, DEFINITION, { value: definition });
  for (const name of definition.names) {
    const method = derivedMethod(name);
    if (method) defineMethods(CrudRepository.prototype, { [name]: method });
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

/** Each abstract method becomes the instance's own at its first use, and `enhance` may wrap it. */
export function onNewMethod(instance: object, enhance: (name: string) => void): void {
  Object.defineProperty(instance, ON_NEW_METHOD, { value: enhance });
}
