import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { UnitHost } from '../unit/host';
import type { Unit } from '../unit/unit';
import { check, constraintsOf } from './constraints';
import type { AnyClass, Constraint, ConstraintProvider, Failure } from './constraints';
import { EntityValidationError, type Violation } from './errors';

/** An entity's class, or an embedded one, that has constraints. */
interface Part {
  readonly prototype: object;
  /** The properties that lead to it from the entity. */
  readonly path: readonly string[];
  readonly constraints: readonly Constraint[];
}

const providers = new WeakMap<UnitHost, ConstraintProvider>();

/** Supplies the instances of custom constraints for one set of units. */
export function provideConstraints(host: UnitHost, provider: ConstraintProvider): void {
  providers.set(host, provider);
}

/** The classes of the constraints on a unit's entities. */
export function constraintClasses({ dataSource }: Unit): AnyClass[] {
  const constraints = dataSource.entityMetadatas.flatMap(partsOf).flatMap((p) => p.constraints);
  return constraints.flatMap(({ constraintCls }) => constraintCls ?? []);
}

export class Validation {
  /** The paths of the columns that get a value if an insert gives none. */
  readonly #filled: ReadonlySet<string>;

  private constructor(
    private readonly host: UnitHost,
    private readonly metadata: EntityMetadata,
    private readonly parts: readonly Part[],
  ) {
    this.#filled = new Set(metadata.getInsertionReturningColumns().map((c) => c.propertyPath));
  }

  /** Absent where there is nothing to check. */
  static of({ host }: Unit, metadata: EntityMetadata): Validation | undefined {
    const parts = host.settings.validation ? partsOf(metadata) : [];
    return parts.length > 0 ? new Validation(host, metadata, parts) : undefined;
  }

  /** An update leaves alone what it does not give, so only the rest is checked, beside `stored`. */
  async check(values: ObjectLiteral, isUpdate: boolean, stored?: ObjectLiteral): Promise<void> {
    const violations: Violation[] = [];
    for (const { prototype, path, constraints } of this.parts) {
      const given = valueAt(values, path);
      if (!given) continue;
      const applicable = constraints.filter(({ propertyName }) => {
        const value: unknown = given[propertyName];
        // A function stands for SQL, whose value only the database knows.
        if (value !== undefined) return typeof value !== 'function';
        return !isUpdate && !this.#filled.has([...path, propertyName].join('.'));
      });
      if (applicable.length === 0) continue;
      const subject = asInstance(prototype, given, valueAt(stored, path));
      const failures = await check(subject, applicable, providers.get(this.host));
      violations.push(...this.#flatten(failures, path));
    }
    if (violations.length > 0) throw new EntityValidationError(this.metadata.name, violations);
  }

  #flatten(failures: readonly Failure[], parent: readonly string[]): Violation[] {
    return failures.flatMap(({ property, constraints = {}, children = [] }) => {
      const path = [...parent, property];
      const own = Object.entries(constraints).map(([constraint, message]) => {
        return { entity: this.metadata.name, property: path.join('.'), constraint, message };
      });
      return [...own, ...this.#flatten(children, path)];
    });
  }
}

function partsOf(metadata: EntityMetadata): Part[] {
  const owners: { type: unknown; path: string[] }[] = [
    { type: metadata.target, path: [] },
    ...metadata.allEmbeddeds.map(({ type, propertyPath }) => ({
      type,
      path: propertyPath.split('.'),
    })),
  ];
  return owners.flatMap(({ type, path }) => {
    const constraints = constraintsOf(type).filter((constraint) => {
      const propertyPath = [...path, constraint.propertyName].join('.');
      const relation = metadata.findRelationWithPropertyPath(propertyPath);
      // Reading a lazy relation would load it.
      if (relation?.isLazy) return false;
      // An embedded is a part of its own, and a related entity is checked when it is written.
      const isCheckedApart = relation ?? metadata.findEmbeddedWithPropertyPath(propertyPath);
      return !(isCheckedApart && constraint.type === 'nestedValidation');
    });
    if (constraints.length === 0) return [];
    return { prototype: (type as { prototype: object }).prototype, path, constraints };
  });
}

function valueAt(
  root: ObjectLiteral | undefined,
  path: readonly string[],
): ObjectLiteral | undefined {
  return path.reduce((value, key) => value?.[key] as ObjectLiteral | undefined, root);
}

/** Constraints that compare properties expect an instance, with all of them. */
function asInstance(prototype: object, given: ObjectLiteral, stored: ObjectLiteral = {}): object {
  if (Object.prototype.isPrototypeOf.call(prototype, given)) {
    const isWhole = Object.keys(stored).every((key) => given[key] !== undefined);
    if (isWhole) return given;
  }
  const instance = Object.create(prototype) as object;
  for (const [key, value] of [...Object.entries(stored), ...Object.entries<unknown>(given)]) {
    if (value === undefined) continue;
    Object.defineProperty(instance, key, { value, enumerable: true, configurable: true });
  }
  return instance;
}
