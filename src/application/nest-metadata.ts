/**
 * Says in Nest's metadata what `@Unit` and `@Inject` ask for. Subclasses and class decorators copy
 * that metadata as they are defined, which may be before `typeorm-units/nest` is imported. So this
 * belongs to the main entry, and loads nothing of Nest.
 */
import 'reflect-metadata';
import { DataSource, EntityManager } from 'typeorm';
import { isClass, type Class } from '../container/bean-type';
import { declarationsOf } from '../container/declarations';
import { declaredTypeOf, fieldsOf, onInjectionPoint } from '../container/injection-points';
import { parametersOf, type InjectionPoint } from '../container/injection-points';
import { isRepository } from '../repository/base';
import { getUnitToken } from './nest-tokens';

/** Nest's record of an injection. Of several for one place, the last counts. */
interface Entry {
  readonly index?: number;
  param?: unknown;
  readonly key?: string | symbol;
  type?: unknown;
}

/** A parameter of a constructor, by its index, or a field. */
export interface Need {
  readonly at: number | string | symbol;
  readonly token: unknown;
  readonly optional: boolean;
}

const PARAMETERS = 'self:paramtypes';
const FIELDS = 'self:properties_metadata';
const ours = new WeakSet<Entry>();
/** What Nest's own `@Inject` has named beside a `@Unit`. */
const asked = new WeakMap<InjectionPoint, unknown>();

onInjectionPoint((point) => {
  const { target, member, index } = point;
  if (member === undefined) describe(target as Class, point);
  else if (index === undefined) describe(target.constructor as Class, point);
});

/** `@Unit` on a class changes the meaning of the bare `@Unit()`s that it inherits. */
export function describeInherited(type: Class): void {
  for (const point of [...parametersOf(type), ...fieldsOf(type)]) {
    if (point.unit && point.unit.qualifier === undefined) describe(type, point);
  }
}

/** What Nest would inject into a class. */
export function needsOf(type: Class): Need[] {
  const tokens = new Map<Need['at'], unknown>(listOf(type, 'design:paramtypes').entries());
  for (const { index, param } of listOf<Entry>(type, PARAMETERS)) tokens.set(index!, param);
  for (const { key, type: token } of listOf<Entry>(type, FIELDS)) tokens.set(key!, token);
  const optional = ['optional:paramtypes', 'optional:properties_metadata'].flatMap((key) =>
    listOf(type, key),
  );
  return [...tokens].map(([at, token]) => ({ at, token, optional: optional.includes(at) }));
}

function describe(type: Class, point: InjectionPoint): void {
  const { member, index } = point;
  const [list, slot] =
    index === undefined ? [FIELDS, 'type' as const] : [PARAMETERS, 'param' as const];
  const entry: Entry = index === undefined ? { key: member } : { index };
  ours.add(entry);
  Reflect.defineMetadata(list, [...listOf(type, list), entry], type);

  // The token is filled in once the class's other decorators have run. Nest reads it later still.
  void Promise.resolve().then(() => {
    const owner = (index === undefined ? point.target.constructor : point.target) as Class;
    const inherited = listOf(Object.getPrototypeOf(owner) as object, list);
    const fromNest = listOf<Entry>(owner, list).filter(
      (other) => other.index === index && other.key === member && !inherited.includes(other),
    );
    const beside = fromNest.find((other) => !ours.has(other));
    if (beside && !asked.has(point)) asked.set(point, beside[slot]);
    entry[slot] = tokenAt(point, declarationsOf(type).unit);
    if (beside && owner.prototype === type.prototype) beside[slot] = entry[slot];
  });
}

function tokenAt(point: InjectionPoint, classUnit: string | undefined): unknown {
  const { inject, unit } = point;
  const declared = declaredTypeOf(point);
  const hasUnit = declared === DataSource || isRepository(declared);
  const implied = inject || hasUnit ? declared : EntityManager;
  const type = unwrap(inject?.type) ?? asked.get(point) ?? implied;
  const qualifier = inject?.qualifier ?? (unit && (unit.qualifier ?? classUnit));
  if (qualifier === undefined && type !== EntityManager && type !== DataSource) return type;
  // No provider has this token, so Nest refuses to start, and prints it.
  if (!isClass(type)) return Symbol(`'${qualifier}', which can qualify only a class`);
  return getUnitToken(qualifier, type);
}

/** Nest reports an arrow that fails as it does any undefined dependency. */
function unwrap(type: unknown): unknown {
  try {
    return typeof type === 'function' && !isClass(type) ? (type as () => unknown)() : type;
  } catch {
    return undefined;
  }
}

function listOf<T = unknown>(type: object, key: string): T[] {
  return (Reflect.getMetadata(key, type) as T[] | undefined) ?? [];
}
