/** What the container is told by the code that joins it to the units. */
import type { Refuse } from '../base/checks';
import type { Bean, Dependency } from './bean';
import type { BeanType, Class } from './bean-type';
import type { Scope } from './scope';

export interface Platform {
  /** Beans that are there unless the user has one of the same type and qualifier. */
  builtIns(produced: readonly Bean[]): Bean[];
  readonly suppliers: readonly Supplier[];
  /** The qualifier to try for a type that nothing provides without one. */
  defaultQualifier(type: BeanType): string | undefined;
  /** Ends the message about a type that has only qualified beans and no default. */
  noDefaultHint(type: BeanType): string;
  /** Whether a class with this dependency is transactional without saying so. */
  readonly impliesTransactions: (dependency: Dependency) => boolean;
  /** Stores `event` as a job of that name, in the current transaction. */
  readonly enqueue: (name: string, event: object) => Promise<void>;
  /** Throws if what a producer gave must not be used. `scope` is how long it would be kept. */
  verify(bean: Bean, instance: unknown, scope: Scope): void;
}

/**
 * Makes the instances of classes that `new` cannot, one for each qualifier that is asked for. Their
 * fields, parameters, scope, interceptors and lifecycle methods are served as any bean's.
 */
export interface Supplier {
  claims(type: Class): boolean;
  /** For a use that gives no qualifier, of a class that has no `@Unit`. */
  defaultQualifier(type: Class): string | undefined;
  /** Called before the units are open. What it refuses fails the start. */
  recipe(type: Class, qualifier: string | undefined, refuse: Refuse): Recipe;
}

export interface Recipe {
  readonly needs: readonly Dependency[];
  /** `needed` answers `needs`, with a proxy for a narrower scope. `args` are the constructor's. */
  readonly make: (needed: readonly unknown[], args: readonly unknown[]) => object;
  /** Has `enhance` called for each method that the instance gains, before its first use. */
  readonly onNewMethod?: (instance: object, enhance: (method: string) => void) => void;
}
