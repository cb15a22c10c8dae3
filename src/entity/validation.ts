import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject';
import { SubjectChangedColumnsComputer } from 'typeorm/persistence/SubjectChangedColumnsComputer';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import { ConfigurationError } from '../base/errors';
import { isObject } from '../base/objects';
import { report } from '../base/report';
import type { UnitHost } from '../unit/host';
import type { Unit } from '../unit/unit';
import { check, constraintsOf } from './constraints';
import type {
  AnyClass,
  Constraint,
  ConstraintProvider,
  Failure,
  ValidationOptions,
} from './constraints';
import { EntityValidationError, type Violation } from './errors';
import { valueAt, pictureOf, valuesIn, type Picture } from './picture';
import { changesLinks, type Relation } from './relations';

/** What is known of the write whose values are checked. */
export interface Write {
  readonly isUpdate: boolean;
  /** The values before the listeners, if there were any. */
  readonly given?: ObjectLiteral | undefined;
  /** The relations that a cascade fills in. */
  readonly filled?: readonly Relation[] | undefined;
  /** The row that an update finds, if it has been read. */
  readonly stored?: ObjectLiteral | undefined;
  /** Gives that row, if it can be known. It is asked for only when a constraint fails. */
  readonly find?: () => Promise<ObjectLiteral | undefined>;
}

/** The violations of each property, by its path. */
type Violations = Map<string, Required<Violation>[]>;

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
export function constraintClasses({ dataSource, host }: Unit): AnyClass[] {
  const parts = dataSource.entityMetadatas.flatMap((metadata) =>
    partsOf(metadata, optionsOf(host)),
  );
  return parts
    .flatMap((part) => part.constraints)
    .flatMap(({ constraintCls }) => constraintCls ?? []);
}

export class Validation {
  /** The paths of the columns that get a value if an insert gives none. */
  readonly #filled: ReadonlySet<string>;

  private constructor(
    private readonly host: UnitHost,
    private readonly metadata: EntityMetadata,
    private readonly parts: readonly Part[],
  ) {
    const notInserted = metadata.columns.filter((c) => !c.isInsert || c.isDiscriminator);
    const filled = [...metadata.getInsertionReturningColumns(), ...notInserted];
    this.#filled = new Set(filled.map((column) => column.propertyPath));
  }

  /** Absent where there is nothing to check. */
  static of({ host }: Unit, metadata: EntityMetadata): Validation | undefined {
    const parts = host.settings.validation ? partsOf(metadata, optionsOf(host)) : [];
    return parts.length > 0 ? new Validation(host, metadata, parts) : undefined;
  }

  /** For `Write.given`. A listener may change an array or JSON in place, so those are copied. */
  given(before: Picture): ObjectLiteral {
    const values = valuesIn(before);
    for (const { path, constraints } of this.parts) {
      const holder = valueAt(values, path) ?? {};
      for (const { propertyName: key } of constraints) {
        if (
          !isObject(holder[key]) ||
          this.metadata.hasRelationWithPropertyPath([...path, key].join('.'))
        )
          continue;
        holder[key] = (OrmUtils.mergeDeep({}, { value: holder[key] }) as ObjectLiteral)
          .value as unknown;
      }
    }
    return values;
  }

  async check(values: ObjectLiteral, write: Write): Promise<void> {
    const found = await this.#caused(values, write);
    const { given } = write;
    // A listener may turn a valid value into what is stored for it, such as a password's hash.
    const replaced = [...found.keys()].filter((path) => {
      const before: unknown = valueAt(given, path.split('.'));
      return (before ?? null) !== null && before !== valueAt(values, path.split('.'));
    });
    const earlier = replaced.length > 0 ? await this.#caused(given!, write, replaced) : undefined;
    for (const path of replaced) found.set(path, earlier!.get(path) ?? []);
    const violations = [...found.values()].flat();
    if (violations.length === 0) return;
    const translated = await Promise.all(violations.map((one) => translate(this.host, one)));
    throw new EntityValidationError(this.metadata.name, translated);
  }

  /** A property that an update leaves as it is counts only if the change of another breaks it. */
  async #caused(values: ObjectLiteral, write: Write, only?: string[]): Promise<Violations> {
    const found = await this.#violations(values, write, only);
    const stored = found.size > 0 ? await write.find?.() : undefined;
    if (!stored) return found;
    const changed = changedPaths(this.metadata, values, stored);
    const kept = [...found.keys()].filter(
      (path) => !changed.some((other) => `${other}.`.startsWith(`${path}.`)),
    );
    if (kept.length === 0) return found;
    const past = withValuesOf(stored, changed, values, this.metadata);
    for (const path of (await this.#violations(past, { ...write, stored }, kept)).keys())
      found.delete(path);
    return found;
  }

  async #violations(values: ObjectLiteral, write: Write, only?: string[]): Promise<Violations> {
    const found: Violations = new Map();
    for (const { prototype, path, constraints } of this.parts) {
      const given = valueAt(values, path);
      if (!given) continue;
      const applicable = constraints.filter(({ propertyName }) => {
        const full = [...path, propertyName].join('.');
        if (only?.includes(full) === false || this.#isLinked(full, values, write)) return false;
        const value: unknown = given[propertyName];
        // A function stands for SQL, whose value only the database knows.
        if (value !== undefined) return typeof value !== 'function';
        return !write.isUpdate && !this.#filled.has(full);
      });
      if (applicable.length === 0) continue;
      const subject = asInstance(prototype, given, valueAt(write.stored, path));
      const { host } = this;
      for (const failure of await check(
        subject,
        applicable,
        optionsOf(host),
        providers.get(host),
      )) {
        const violations = this.#flatten([failure], path);
        if (violations.length > 0) found.set([...path, failure.property].join('.'), violations);
      }
    }
    return found;
  }

  /** Whether the property is one way to give a foreign key, and the write has it from another. */
  #isLinked(path: string, values: ObjectLiteral, { filled }: Write): boolean {
    return this.metadata.relations.some((relation) => {
      const related: unknown = relation.getEntityValue(values);
      const keys = relation.isWithJoinColumn ? relation.joinColumns : [];
      const isFilled = filled?.some(({ propertyPath }) => propertyPath === relation.propertyPath);
      if (path !== relation.propertyPath) {
        return keys.some((key) => key.propertyPath === path) && (isFilled || isObject(related));
      }
      const hasKeys =
        keys.length > 0 && keys.every((key) => (key.getEntityValue(values) ?? null) !== null);
      return related === undefined && (isFilled || hasKeys);
    });
  }

  #flatten(failures: readonly Failure[], parent: readonly string[]): Required<Violation>[] {
    return failures.flatMap(({ property, constraints = {}, children = [] }) => {
      const path = [...parent, property];
      const own = Object.entries(constraints).map(([constraint, broken]) => {
        return { entity: this.metadata.name, property: path.join('.'), constraint, ...broken };
      });
      return [...own, ...this.#flatten(children, path)];
    });
  }
}

/** A translation that fails must not hide from the caller that its entity is not valid. */
async function translate(host: UnitHost, violation: Required<Violation>): Promise<Violation> {
  try {
    const message: unknown = (await host.settings.translate?.(violation)) ?? violation.message;
    if (typeof message === 'string') return { ...violation, message };
    throw new ConfigurationError(
      `translate() must give a string or undefined, but gave a value of type ${typeof message} ` +
        `for '${violation.constraint}'.`,
    );
  } catch (error) {
    report(host, error);
    return violation;
  }
}

function optionsOf({ settings: { validation } }: UnitHost): ValidationOptions {
  return typeof validation === 'object' ? validation : {};
}

/** The properties that an update would write, as TypeORM sees it. */
function changedPaths(
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  stored: ObjectLiteral,
): string[] {
  const subject = new Subject({ metadata, entity });
  subject.databaseEntity = stored;
  new SubjectChangedColumnsComputer().compute([subject]);
  return [
    ...subject.diffColumns.filter(({ isUpdate }) => isUpdate),
    ...subject.diffRelations,
    ...metadata.relations.filter((relation) => changesLinks(relation, entity, stored)),
  ].map(({ propertyPath }) => propertyPath);
}

/** A copy of `values` in which the properties at `paths` are those of `source`. */
function withValuesOf(
  source: ObjectLiteral,
  paths: string[],
  values: ObjectLiteral,
  metadata: EntityMetadata,
): ObjectLiteral {
  const copy = valuesIn(pictureOf(metadata, values));
  for (const path of paths.map((text) => text.split('.'))) {
    const holder = valueAt(copy, path.slice(0, -1));
    if (holder) holder[path.at(-1)!] = valueAt(source, path);
  }
  return copy;
}

function partsOf(metadata: EntityMetadata, options: ValidationOptions): Part[] {
  const owners: { type: unknown; path: string[] }[] = [
    { type: metadata.target, path: [] },
    ...metadata.allEmbeddeds.map(({ type, propertyPath }) => ({
      type,
      path: propertyPath.split('.'),
    })),
  ];
  return owners.flatMap(({ type, path }) => {
    const constraints = constraintsOf(type, options).filter((constraint) => {
      const propertyPath = [...path, constraint.propertyName].join('.');
      const relation = metadata.findRelationWithPropertyPath(propertyPath);
      // Reading a lazy relation would load it.
      if (relation?.isLazy) return false;
      // An embedded is a part of its own, and a related entity is checked when it is written.
      const isCheckedApart = relation ?? metadata.findEmbeddedWithPropertyPath(propertyPath);
      if (isCheckedApart) return constraint.type !== 'nestedValidation';
      return metadata.columns.some((c) => c.propertyPath === propertyPath && !c.isVirtualProperty);
    });
    if (constraints.length === 0) return [];
    return { prototype: (type as { prototype: object }).prototype, path, constraints };
  });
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
