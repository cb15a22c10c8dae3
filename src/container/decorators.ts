import { asGiven, aString, checkedOptions, oneOf, type Check } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { isObject } from '../base/objects';
import { isBeanType, type BeanType, type Class } from './bean-type';
import { declare, PHASES, type EventPhase, type Role } from './declarations';
import { placeOf, prototypeOf, recordInjection, type Member } from './injection-points';
import { SCOPES, type Scope } from './scope';

/** For a field, or a parameter of a constructor, producer, disposer or observer. */
export type InjectionDecorator = PropertyDecorator & ParameterDecorator;

/**
 * Injects the bean of this type and qualifier. Write `() => Type` for a class that is not yet
 * defined. The type may be left out where the compiler emits decorator metadata.
 */
export function Inject(type?: BeanType | (() => BeanType), qualifier?: string): InjectionDecorator {
  if (arguments.length > 2) throw missingParentheses('Inject');
  return (...at: unknown[]) => {
    const place = `@Inject on ${placeOf(prototypeOf('@Inject', at[0], at[1]), at[1] as Member)}`;
    checked(place, { qualifier }, { qualifier: aString });
    recordInjection(at, { inject: { type, qualifier } });
  };
}

/** Says how long an instance of the class lives. Without it, as long as the application. */
export function Scoped(scope: Scope): (type: Class) => void {
  if (typeof scope === 'function') throw missingParentheses('Scoped', `'request'`);
  return (type, ...rest: unknown[]) => {
    const prototype = classPrototype('Scoped', type, rest[0]);
    const options = { scope: scope ?? null };
    const place = `@Scoped on ${type.name}`;
    Object.assign(declare(prototype), checked(place, options, { scope: oneOf(SCOPES) }));
  };
}

/** Where this class is listed, it is injected in place of the bean of that type and qualifier. */
export function Alternative<T>(
  type: BeanType<T>,
  options?: { readonly qualifier?: string },
): (alternative: Class<Pick<T, keyof T>>) => void {
  return (alternative, ...rest: unknown[]) => {
    const prototype = classPrototype('Alternative', alternative, rest[0]);
    const place = `@Alternative on ${alternative.name}`;
    const { qualifier } = checked(place, options, { qualifier: aString });
    declare(prototype).replaces = { type, qualifier };
  };
}

/** Makes what a method returns, or a field holds, a bean. The method's parameters are injected. */
export function Produces(
  type: BeanType,
  options?: { readonly qualifier?: string; readonly scope?: Scope },
): MethodDecorator & PropertyDecorator {
  return role('Produces', [type], options, { qualifier: aString, scope: oneOf(SCOPES) });
}

/** The method gets each produced instance once, as its first argument, when its scope ends. */
export function Disposes(
  type: BeanType,
  options?: { readonly qualifier?: string },
): MethodDecorator {
  return role('Disposes', [type], options, { qualifier: aString });
}

/**
 * The method gets each fired event that is an instance of `type`, as its first argument. With
 * `durable`, the event is stored as a job of that name, and so outlives the process.
 */
export function Observes(
  type: Class,
  options?: { readonly during?: EventPhase; readonly durable?: string },
): MethodDecorator {
  return role('Observes', [type], options, { during: oneOf(PHASES), durable: aString });
}

/** The method runs at each tick of `cron` in one replica, as with `jobs.schedule()`. */
export function Scheduled(
  cron: string,
  options?: {
    /** The name under which it is stored. Default `Class.method`. */
    readonly name?: string;
    readonly timezone?: string;
    readonly unit?: string;
    readonly attempts?: number;
    readonly leaseMs?: number;
  },
): MethodDecorator {
  if (typeof cron === 'object') throw missingParentheses('Scheduled', `'0 3 * * *'`);
  return role('Scheduled', [], { schedule: { cron, options } }, { schedule: asGiven });
}

/** The method runs once the bean's fields are injected. */
export function PostConstruct(...none: []): MethodDecorator {
  return role('PostConstruct', none);
}

/** The method runs when the bean's scope ends. It may be async. */
export function PreDestroy(...none: []): MethodDecorator {
  return role('PreDestroy', none);
}

export function missingParentheses(decorator: string, example = ''): ConfigurationError {
  return new ConfigurationError(
    `@${decorator} needs its parentheses: write @${decorator}(${example}).`,
  );
}

function role(
  kind: Role['kind'],
  [type]: readonly unknown[],
  options?: object,
  checks?: Record<string, Check>,
): (target: object, member: Member, descriptor?: PropertyDescriptor) => void {
  if (isObject(type) && !isBeanType(type)) {
    throw missingParentheses(kind, checks ? 'Type' : '');
  }
  return (target, member, descriptor) => {
    const prototype = prototypeOf(`@${kind}`, target, member);
    const place = `@${kind} on ${placeOf(prototype, member)}`;
    const isField = typeof descriptor?.value !== 'function';
    const isStatic = typeof target === 'function';
    const isMember = member !== undefined && typeof descriptor !== 'number';
    if (!isMember || (isField && kind !== 'Produces') || (isStatic && !checks)) {
      const where = kind === 'Produces' ? ' or a field' : checks ? '' : ' that is not static';
      throw new ConfigurationError(`${place}: it belongs on a method${where}.`);
    }
    const given = checked(place, options, checks ?? {});
    declare(prototype).roles.push({ kind, member, isStatic, isField, type, ...given });
  };
}

function classPrototype(decorator: string, target: unknown, member: unknown): object {
  const prototype = prototypeOf(`@${decorator}`, target, member);
  if (member === undefined) return prototype;
  const place = placeOf(prototype, member as Member);
  throw new ConfigurationError(`@${decorator} on ${place}: it belongs on a class.`);
}

function checked(
  place: string,
  options: unknown,
  checks: Record<string, Check>,
): Pick<Role, 'qualifier' | 'scope' | 'during'> {
  const notAnObject = `its options must be an object: { ${Object.keys(checks).join(', ')} }.`;
  return checkedOptions(options ?? {}, checks, place, notAnObject);
}
