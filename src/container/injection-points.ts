/** What `@Inject` and `@Unit` have recorded. Other containers read it here, too. */
import { ConfigurationError } from '../base/errors';
import { ownMetadata } from '../base/metadata';
import { shared } from '../base/shared';
import { keyOf, lineageOf, type BeanType, type Class } from './bean-type';

export type Member = string | symbol;

/** A field, or a parameter of a method or a constructor. */
export interface InjectionPoint {
  /** As the decorator got it: a prototype, or a class for its constructor and static members. */
  readonly target: object;
  /** `undefined` for the constructor. */
  readonly member: Member | undefined;
  /** `undefined` for a field. */
  readonly index: number | undefined;
  /** From `@Inject`. The type is as it was given: it may be missing, or an arrow that gives it. */
  inject?: { readonly type: unknown; readonly qualifier: string | undefined };
  /** From `@Unit`. The type is what it injects unless `@Inject` names another. */
  unit?: { readonly type: BeanType; readonly qualifier: string | undefined };
}

const points = shared('injection points', () => new WeakMap<object, InjectionPoint[]>());
const listeners: ((point: InjectionPoint) => void)[] = [];

/** Calls `listener` whenever a decorator is applied from now on, so twice for a point with both. */
export function onInjectionPoint(listener: (point: InjectionPoint) => void): void {
  listeners.push(listener);
}

export function recordInjection(
  [target, member, index]: readonly unknown[],
  mark: Pick<InjectionPoint, 'inject' | 'unit'>,
): void {
  const decorator = mark.unit ? '@Unit' : '@Inject';
  const prototype = prototypeOf(decorator, target, member);
  const at = { member: member as Member, index: typeof index === 'number' ? index : undefined };
  const isMethod = typeof (index as PropertyDescriptor | undefined)?.value === 'function';
  if (at.index === undefined && (isMethod || typeof target === 'function')) {
    throw new ConfigurationError(
      `${decorator} on ${placeOf(prototype, at.member)}: it belongs on a parameter or on a ` +
        `field that is not static.`,
    );
  }
  const own = points.get(prototype) ?? [];
  points.set(prototype, own);
  let point = own.find((other) => other.member === at.member && other.index === at.index);
  if (!point) own.push((point = { target: target as object, ...at }));
  Object.assign(point, mark);
  for (const listener of listeners) listener(point);
}

/** The injected fields of a class, inherited ones included. */
export function fieldsOf(type: Class): InjectionPoint[] {
  const all = lineageOf(type).flatMap((prototype) => points.get(prototype) ?? []);
  const fields = all.filter(({ index }) => index === undefined).reverse();
  return [...new Map(fields.map((point) => [point.member, point])).values()].reverse();
}

/**
 * The parameters that a constructor or a method needs, decorated or not, from the nearest class
 * that declares any.
 */
export function parametersOf(type: Class, member?: Member): InjectionPoint[] {
  for (let link = type; link.prototype; link = Object.getPrototypeOf(link) as Class) {
    const prototype = keyOf(link);
    const marked = (points.get(prototype) ?? []).filter(
      (point) => point.member === member && point.index !== undefined,
    );
    const target = member !== undefined && Object.hasOwn(prototype, member) ? prototype : link;
    const code: unknown =
      member === undefined ? link : Object.getOwnPropertyDescriptor(target, member)?.value;
    const required = typeof code === 'function' ? code.length : 0;
    const length = Math.max(required, ...marked.map(({ index }) => index! + 1));
    if (length === 0 && !ownMetadata('design:paramtypes', target, member)) continue;
    return Array.from(
      { length },
      (_, index) => marked.find((point) => point.index === index) ?? { target, member, index },
    );
  }
  return [];
}

/** The type that the source gives a point, where the compiler emits metadata. */
export function declaredTypeOf({ target, member, index }: InjectionPoint): unknown {
  if (index === undefined) return ownMetadata('design:type', target, member);
  return (ownMetadata('design:paramtypes', target, member) as unknown[] | undefined)?.[index];
}

/** The prototype of the class that a decorator was applied in. */
export function prototypeOf(decorator: string, target: unknown, member: unknown): object {
  if (typeof member === 'object') {
    throw new ConfigurationError(
      `${decorator} needs "experimentalDecorators": true in tsconfig.json, as TypeORM does.`,
    );
  }
  return typeof target === 'function' ? keyOf(target) : (target as object);
}

export function placeOf(prototype: object, member: Member | undefined): string {
  const { name } = prototype.constructor;
  return member === undefined ? name : `${name}.${String(member)}`;
}
