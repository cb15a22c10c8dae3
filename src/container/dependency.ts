import type { Refuse } from '../base/checks';
import type { Dependency } from './bean';
import { isBeanType, isClass, keyOf, lineageOf, notAType, type Class } from './bean-type';
import { declaredTypeOf, type InjectionPoint } from './injection-points';

/** What a compiler emits for an interface, a union, a primitive or a type that it cannot see. */
const VAGUE = new Set('Object Function String Number Boolean Symbol BigInt Array'.split(' '));

/** What a point of `owner` asks for. `classUnit` is what a bare `@Unit()` means in that class. */
export function dependencyAt(
  owner: Class,
  point: InjectionPoint,
  classUnit: string | undefined,
  refuse: Refuse,
): Dependency | undefined {
  const { member, index, inject, unit } = point;
  const name =
    member === undefined ? `${owner.name}'s constructor` : `${owner.name}.${String(member)}`;
  const place = index === undefined ? name : `Parameter ${index + 1} of ${name}`;
  const fail = (problem: string): undefined => void refuse(`${place}: ${problem}`);
  const emitted = declaredTypeOf(point);
  const declared = isClass(emitted) && !VAGUE.has(emitted.name) ? emitted : undefined;

  if (inject?.qualifier !== undefined && unit && unit.qualifier !== inject.qualifier) {
    return fail(`@Inject and @Unit both give a qualifier. Keep one.`);
  }
  if (unit && !inject && declared && !lineageOf(declared).includes(keyOf(unit.type))) {
    return fail(
      `@Unit alone injects an ${unit.type.name}. Add @Inject(${declared.name}) beside it.`,
    );
  }

  const given = inject ? inject.type : unit?.type;
  const isArrow = typeof given === 'function' && !isClass(given);
  const type = isArrow ? (given as () => unknown)() : (given ?? declared);
  if (isBeanType(type)) {
    const qualifier = inject?.qualifier ?? (unit && (unit.qualifier ?? classUnit));
    return { place, type, qualifier, field: index === undefined ? member : undefined };
  }
  if (given !== undefined) return fail(`the type given to @Inject ${notAType(type)}`);
  if (!inject) return fail(`nothing says what to inject. Add @Inject(Type) or @Unit(name).`);
  return fail(
    `@Inject has no type. Name it: @Inject(Type). If you have, it was still undefined, and the ` +
      `likely cause is a circular import: write @Inject(() => Type).`,
  );
}
