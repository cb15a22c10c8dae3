/** Classes that others know by their constructor, so that no proxy can stand in for them. */
import { metadataKeys } from '../base/metadata';
import { warnOnce } from '../base/report';
import { hasAsyncFields, wrapFields } from './fields';
import { className, classOptions, subclassWatchers } from './wrap';

/** Nest's GraphQL decorators have filed these methods under their class before we see it. */
export function isResolver(methods: readonly object[]): boolean {
  return methods
    .flatMap((method) => metadataKeys(method))
    .some((key) => typeof key === 'string' && key.startsWith('graphql:'));
}

/**
 * Covers the subclasses and fields of a class whose construction we do not see. What an instance
 * lacks is looked up through a link above the class's prototype, and Nest, like any `await`, looks
 * for `then` on each instance that it makes.
 */
export function watchInstances(
  type: { prototype: object; name: string },
  isAwaited: boolean,
  cover: (subclass: object) => void,
): void {
  const { prototype } = type;
  const seen = new WeakSet([prototype]);
  const coverOnce = (subclass: object): boolean => {
    if (seen.has(subclass)) return false;
    seen.add(subclass);
    cover(subclass);
    return true;
  };
  const notice = (receiver: object, key: PropertyKey): void => {
    // A subclass's prototype may be asked while its own decorators are still to come.
    if (Object.hasOwn(receiver, 'constructor')) return;
    if (!Object.prototype.isPrototypeOf.call(prototype, receiver)) return;
    const subclass = Object.getPrototypeOf(receiver) as object;
    coverOnce(subclass);
    if (key === 'then') wrapFields(receiver, subclass);
  };
  const link = new Proxy(Object.create(Reflect.getPrototypeOf(prototype)) as object, {
    get(target, key, receiver: object): unknown {
      notice(receiver, key);
      return Reflect.get(target, key, receiver);
    },
    set(target, key, value, receiver: object): boolean {
      notice(receiver, key);
      return Reflect.set(target, key, value, receiver);
    },
  });
  Object.setPrototypeOf(prototype, link);

  subclassWatchers.set(prototype, (subclass) => {
    if (!coverOnce(subclass) || !hasUndecoratedMethods(subclass)) return;
    const name = className(subclass);
    warnOnce(
      'TYPEORM_UNITS_UNCOVERED_SUBCLASS',
      `The methods of ${name} have had no transaction so far: ${type.name} keeps its identity, ` +
        `and does not see a subclass being constructed. Put @Transactional on ${name} too.`,
      name,
    );
  });
  if (isAwaited || !hasAsyncFields(type)) return;
  warnOnce(
    'TYPEORM_UNITS_UNCOVERED_FIELD',
    `The async fields of ${type.name} may run without a transaction, since it has keepIdentity. ` +
      `Make them methods.`,
    type.name,
  );
}

function hasUndecoratedMethods(prototype: object): boolean {
  return !classOptions.has(prototype) && Reflect.ownKeys(prototype).length > 1;
}
