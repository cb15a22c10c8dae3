/** What decorators have said about a class, apart from its injection points. */
import { shared } from '../base/shared';
import { lineageOf, type BeanType, type Class } from './bean-type';
import type { Member } from './injection-points';
import type { Scope } from './scope';

export const PHASES = ['immediate', 'before-commit', 'after-commit', 'after-rollback'] as const;

/** When an observer gets an event that was fired in a transaction. */
export type EventPhase = (typeof PHASES)[number];

/** A member that the container calls. */
export interface Role {
  readonly kind:
    'Produces' | 'Disposes' | 'Observes' | 'Scheduled' | 'PostConstruct' | 'PreDestroy';
  readonly member: Member;
  readonly isStatic: boolean;
  readonly isField: boolean;
  readonly type?: unknown;
  readonly qualifier?: string;
  readonly scope?: Scope;
  readonly during?: EventPhase;
  /** The name of the job that tells a durable observer. */
  readonly durable?: string;
  /** What `@Scheduled` was given. Whoever runs the schedule checks it. */
  readonly schedule?: { readonly cron: string; readonly options: object | undefined };
}

/** One use of an interceptor's decorator, on a method or else on the class. */
export interface Binding {
  readonly member: Member | undefined;
  readonly interceptor: BeanType;
  readonly options: unknown;
}

export interface Declarations {
  scope?: Scope;
  /** The qualifier from `@Unit` on the class. */
  unit?: string;
  replaces?: { readonly type: unknown; readonly qualifier: string | undefined };
  readonly roles: Role[];
  readonly bindings: Binding[];
}

const declared = shared('declarations', () => new WeakMap<object, Declarations>());

/** The record to which a decorator adds. */
export function declare(prototype: object): Declarations {
  const own = declared.get(prototype) ?? { roles: [], bindings: [] };
  declared.set(prototype, own);
  return own;
}

/** With all that is inherited, a base class's first. What a subclass says again replaces it. */
export function declarationsOf(type: Class): Declarations {
  let all: Declarations = { roles: [], bindings: [] };
  for (const prototype of lineageOf(type).reverse()) {
    const own = declared.get(prototype);
    if (!own) continue;
    all = {
      ...all,
      ...own,
      roles: extend(all.roles, own.roles, 'kind'),
      bindings: extend(all.bindings, own.bindings, 'interceptor'),
    };
  }
  return all;
}

function extend<T extends Role | Binding>(inherited: T[], own: T[], by: keyof T): T[] {
  const isRestated = (old: T): boolean =>
    own.some((entry) => entry.member === old.member && entry[by] === old[by]);
  return [...inherited.filter((old) => !isRestated(old)), ...own];
}
