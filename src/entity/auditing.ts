import { getMetadataArgsStorage, type EntityMetadata, type ObjectLiteral } from 'typeorm';
import { shared } from '../base/shared';

export type AuditRole = 'CreatedBy' | 'ModifiedBy';

/** A column or a relation. */
export interface Field {
  readonly propertyPath: string;
  setEntityValue(entity: ObjectLiteral, value: unknown): void;
}

const marks = shared<{ role: AuditRole; prototype: object; property: string }[]>(
  'audited',
  () => [],
);

/** Filled from the config's `currentUser()` on insert. Alone, it makes a nullable text column. */
export function CreatedBy(): PropertyDecorator {
  return mark('CreatedBy');
}

/** Filled from `currentUser()` on insert and update. Alone, it makes a nullable text column. */
export function ModifiedBy(): PropertyDecorator {
  return mark('ModifiedBy');
}

function mark(role: AuditRole): PropertyDecorator {
  return (prototype, key) => {
    const property = String(key);
    marks.push({ role, prototype, property });
    addDefaultColumn(prototype.constructor as new () => object, property);
  };
}

function addDefaultColumn(type: new () => object, propertyName: string): void {
  const { columns, relations } = getMetadataArgsStorage();
  const column: (typeof columns)[number] = {
    propertyName,
    mode: 'regular',
    options: { type: String, nullable: true },
    // The user's own @Column may be applied after this decorator, so the choice is put off.
    get target() {
      const isDeclared = [...columns, ...relations].some(
        (other) =>
          other.propertyName === propertyName && !defaults.has(other) && other.target === type,
      );
      return isDeclared ? Unmapped : type;
    },
  };
  defaults.add(column);
  columns.push(column);
}

const defaults = new WeakSet<object>();
class Unmapped {}

export function auditedFields(metadata: EntityMetadata, role: AuditRole): Field[] {
  const isMarked = (field: Pick<EntityMetadata['columns'][number], Place>): boolean => {
    const owner: unknown = field.embeddedMetadata?.type ?? metadata.target;
    if (typeof owner !== 'function') return false;
    return marks.some(
      (mark) =>
        mark.role === role &&
        mark.property === field.propertyName &&
        Object.prototype.isPrototypeOf.call(
          mark.prototype,
          Object.create(owner.prototype as object) as object,
        ),
    );
  };
  const columns = metadata.columns.filter(({ isVirtual }) => !isVirtual);
  return [...columns.filter(isMarked), ...metadata.relations.filter(isMarked).map(replacing)];
}

/** TypeORM's own setter would merge the new user into the object of the previous one. */
function replacing(relation: EntityMetadata['relations'][number]): Field {
  if (relation.embeddedMetadata) return relation;
  const key = relation.isLazy ? `__${relation.propertyName}__` : relation.propertyName;
  const { propertyPath } = relation;
  return { propertyPath, setEntityValue: (entity, user) => void (entity[key] = user) };
}

type Place = 'embeddedMetadata' | 'propertyName';
