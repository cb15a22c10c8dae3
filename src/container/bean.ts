/** The one shape that classes, producers, built-ins and ready-made values all take. */
import type { BeanType } from './bean-type';
import type { Member } from './injection-points';
import { isNarrower, type Scope } from './scope';

export interface Dependency {
  /** Where it is injected, for messages. */
  readonly place: string;
  readonly type: BeanType;
  readonly qualifier?: string | undefined;
  readonly field?: Member;
  /** The bean on which a method is called. It is never a proxy. */
  readonly isReceiver?: boolean;
  /** Set when the graph is linked. */
  bean?: Bean;
}

/** A producer, disposer or observer. */
export interface Callable {
  readonly name: string;
  readonly needs: readonly Dependency[];
  /** Set for our own disposers, which may have several waits and bound each of them. */
  readonly boundsItself?: boolean;
  /** `values` answer `needs`. `subject` is the instance to dispose of, or the event. */
  call(values: readonly unknown[], ...subject: unknown[]): unknown;
}

export interface Bean {
  readonly name: string;
  readonly origin: 'class' | 'producer' | 'built-in' | 'override';
  readonly type: BeanType;
  readonly qualifier: string | undefined;
  readonly scope: Scope;
  /** Needed before the instance can exist. */
  readonly args: Dependency[];
  /** Fields, interceptors and what the disposer needs. These may lead back to the bean. */
  readonly members: Dependency[];
  readonly make: (args: readonly unknown[]) => unknown;
  /** Changes a new instance. `members` is filled before the instance is used. */
  readonly enhance?: (instance: object, members: ReadonlyMap<Dependency, unknown>) => void;
  readonly postConstruct?: readonly Member[];
  readonly preDestroy?: readonly Member[];
  disposer?: Callable;
  /** The beans that need each other, this one included, in the order of their construction. */
  group?: readonly Bean[];
}

export function builtIn(
  type: BeanType,
  make: Bean['make'],
  details?: Partial<Omit<Bean, 'type' | 'make'>>,
): Bean {
  const { name } = type;
  const bare = { qualifier: undefined, args: [], members: [] };
  return { name, origin: 'built-in', scope: 'application', ...bare, type, make, ...details };
}

/** Whether `owner` gets the instance itself, which must then exist first, rather than a proxy. */
export function isDirect(owner: Bean, { bean, isReceiver }: Dependency): boolean {
  return bean !== undefined && (isReceiver === true || !isNarrower(bean.scope, owner.scope));
}

export function mustNotBeAsync(name: string, scope: Scope): string {
  return (
    `${name} is async, but its scope is '${scope}'. Such a bean is made at the moment of its ` +
    `first use, which cannot wait. Make it synchronous, or application-scoped.`
  );
}
