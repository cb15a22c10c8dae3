import { ConfigurationError } from '../base/errors';
import { isThenable, toPromise } from '../base/maybe-promise';
import { disguise, isAsyncMethod } from '../base/metadata';
import { methodsOf } from '../transaction/transactional';
import type { Dependency } from './bean';
import { isBeanType, keyOf, notAType, type BeanType, type Class } from './bean-type';
import { declare, type Binding } from './declarations';
import { placeOf, prototypeOf, type Member } from './injection-points';

type Method = (...args: unknown[]) => unknown;

/** One call of an intercepted method. */
export interface Invocation<Options = void> {
  readonly target: object;
  readonly method: string | symbol;
  /** What `proceed()` passes on. An interceptor may change it. */
  args: unknown[];
  /** The argument of the binding decorator. */
  readonly options: Options;
  /** Runs the next interceptor, or the method. May be called again, or not at all. */
  proceed(): unknown;
}

/** A bean that runs around the methods that are bound to it. */
export interface Interceptor<Options = void> {
  around(invocation: Invocation<Options>): unknown;
}

/** For a method, or for a class to mean all its methods. */
export interface BindingDecorator {
  (type: Class): void;
  (target: object, method: string | symbol, descriptor: PropertyDescriptor): void;
  /** Above `@Query` or `@Lock`, which make a method of a property. */
  <Key extends string>(target: Record<Key, (...args: never[]) => unknown>, property: Key): void;
}

/**
 * Makes a decorator that sends calls through `interceptor`. Interceptors run in the order in which
 * their decorators are written, a class's first, and all of them outside `@Transactional`.
 *
 * @example
 * const Admin = interceptorBinding(AdminCheck); // then: \@Admin() async remove(id) {}
 */
export function interceptorBinding<Options = void>(
  interceptor: BeanType<Interceptor<Options>>,
): (options: Options) => BindingDecorator {
  if (!isBeanType(interceptor)) {
    throw new ConfigurationError(`interceptorBinding(): the interceptor ${notAType(interceptor)}`);
  }
  const name = `The decorator of ${interceptor.name}`;
  return (options, ...extra: unknown[]) => {
    // Applied bare, a guard would guard nothing.
    if (extra.length > 0) throw new ConfigurationError(`${name} needs its parentheses.`);
    return (target: object, member?: Member, descriptor?: PropertyDescriptor): void => {
      const prototype = prototypeOf(name, target, member);
      const isMethod = typeof descriptor?.value === 'function' && typeof target !== 'function';
      if (member === undefined ? descriptor !== undefined : !isMethod) {
        throw new ConfigurationError(
          `${name} on ${placeOf(prototype, member)}: it belongs on a class, or on a method ` +
            `that is not static.`,
        );
      }
      // Decorators are applied from the bottom up.
      declare(prototype).bindings.unshift({ member, interceptor, options });
    };
  };
}

/** The interceptors of one class. */
export interface Interception {
  readonly needs: Dependency[];
  /** The declared methods that have any. */
  readonly methods: readonly Member[];
  /** Whether one is bound to the class, and so also to methods that nothing declares. */
  readonly coversClass: boolean;
  /** Puts them around one method of an instance. `members` answers `needs`. */
  apply(target: object, method: Member, members: ReadonlyMap<Dependency, unknown>): void;
}

export function interceptionOf(
  type: Class,
  bindings: readonly Binding[],
  except: ReadonlySet<Member>,
): Interception {
  const needs = new Map<BeanType, Dependency>();
  for (const { member, interceptor } of bindings) {
    const place = `The interceptor on ${placeOf(keyOf(type), member)}`;
    if (!needs.has(interceptor)) needs.set(interceptor, { place, type: interceptor });
  }
  const ofClass = bindings.filter(({ member }) => member === undefined);
  const marked = bindings.flatMap(({ member }) => member ?? []);
  const all =
    ofClass.length > 0
      ? methodsOf(keyOf(type)).flatMap(([key]) => (except.has(key) ? [] : key))
      : [];
  const chainOf = (method: Member): Binding[] => {
    const own = bindings.filter(({ member }) => member === method);
    const shared = ofClass.filter((one) => !own.some((o) => o.interceptor === one.interceptor));
    return [...(except.has(method) ? [] : shared), ...own];
  };
  const chains = new Map([...all, ...marked].map((method) => [method, chainOf(method)]));

  return {
    needs: [...needs.values()],
    methods: [...chains.keys()],
    coversClass: ofClass.length > 0,
    apply(target, method, members) {
      const find = ({ interceptor }: Binding): unknown => members.get(needs.get(interceptor)!);
      intercept(target, method, chains.get(method) ?? ofClass, find);
    },
  };
}

function intercept(
  target: object,
  method: Member,
  chain: readonly Binding[],
  find: (binding: Binding) => unknown,
): void {
  const original = (target as Record<Member, Method>)[method]!;
  const run = (index: number, args: unknown[]): unknown => {
    const binding = chain[index];
    if (!binding) return original.apply(target, args);
    const proceed = (): unknown => run(index + 1, [...invocation.args]);
    const invocation = { target, method, args, options: binding.options, proceed };
    return (find(binding) as Interceptor<unknown>).around(invocation);
  };
  // The caller of an async method expects a rejection, even from an interceptor that throws.
  let isAsync = isAsyncMethod(original, Object.getPrototypeOf(target) as object, method);
  const wrapper: Method = (...args) => {
    const result = isAsync ? toPromise(() => run(0, args)) : run(0, args);
    isAsync ||= isThenable(result);
    return result;
  };
  const value = disguise(wrapper, original);
  Object.defineProperty(target, method, { value, writable: true, configurable: true });
}
