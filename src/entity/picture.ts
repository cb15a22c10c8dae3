import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import type { Column } from '../dialect/query-sql';

type Embedded = EntityMetadata['embeddeds'][number];

/** What an entity, or one of its embeddeds, held at one moment. The values are not copied. */
export interface Picture {
  readonly owner: EntityMetadata | Embedded;
  readonly object: ObjectLiteral;
  readonly values: ObjectLiteral;
  readonly embeddeds: ReadonlyMap<string, Picture>;
}

const NONE: Picture['embeddeds'] = new Map();
const columns = new WeakMap<object, ReadonlyMap<string, Column>>();

/** The columns that are properties of the owner itself, by their names. */
export function columnsOf(owner: Picture['owner']): ReadonlyMap<string, Column> {
  let found = columns.get(owner);
  if (found) return found;
  const own = owner.columns.filter((c) => !c.isVirtual && (c.embeddedMetadata ?? owner) === owner);
  columns.set(owner, (found = new Map(own.map((column) => [column.propertyName, column]))));
  return found;
}

export function pictureOf(owner: Picture['owner'], object: ObjectLiteral): Picture {
  const values = { ...object };
  // A column may be an accessor of the class.
  for (const key of columnsOf(owner).keys())
    if (!(key in values) && key in object) values[key] = object[key] as unknown;
  if (owner.embeddeds.length === 0) return { owner, object, values, embeddeds: NONE };
  const embeddeds = new Map<string, Picture>();
  for (const embedded of owner.embeddeds) {
    const inner: unknown = object[embedded.propertyName];
    if (isObject(inner)) embeddeds.set(embedded.propertyName, pictureOf(embedded, inner));
  }
  return { owner, object, values, embeddeds };
}

/** A plain object that shares no embedded with the entity. */
export function valuesIn({ values, embeddeds }: Picture): ObjectLiteral {
  const copy = { ...values };
  for (const [key, inner] of embeddeds) copy[key] = valuesIn(inner);
  return copy;
}

export function valueAt(
  root: ObjectLiteral | undefined,
  path: readonly string[],
): ObjectLiteral | undefined {
  return path.reduce((value, key) => value?.[key] as ObjectLiteral | undefined, root);
}
