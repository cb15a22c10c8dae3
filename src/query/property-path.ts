import type { EntityMetadata } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';

/** The way from an entity to a column. */
export interface PropertyPath {
  /** Such as `author.address.city`. */
  readonly name: string;
  readonly relations: readonly Relation[];
  readonly column: Column;
  /** The name ends at a relation, for which the key of the related entity stands. */
  readonly isReference?: boolean;
}

/** Takes a property path off the front of a text, and gives the rest. */
export type Take = (text: string, propertyPath: string) => string | undefined;

export function pathTo(column: Column): PropertyPath {
  return { name: column.propertyPath, relations: [], column };
}

/** Where a related key is stored. A join would take a reference to a soft-deleted row for none. */
export function foreignKeyOf(path: PropertyPath, asksForNull = false): PropertyPath {
  const last = path.relations.at(-1);
  if (!last?.isWithJoinColumn) return path;
  const column = last.joinColumns.find(
    ({ referencedColumn }) =>
      (asksForNull && path.isReference) ||
      referencedColumn!.databaseName === path.column.databaseName,
  );
  if (!column) return path;
  return foreignKeyOf({ name: path.name, relations: path.relations.slice(0, -1), column });
}

/** The same text for the same way through relations. */
export function routeOf(relations: readonly Relation[]): string {
  return relations.map(({ propertyPath }) => propertyPath).join('.');
}

export function isToMany({ isOneToMany, isManyToMany }: Relation): boolean {
  return isOneToMany || isManyToMany;
}

/** The paths of an entity's own columns and relations. */
export function propertyNames({ columns, relations }: EntityMetadata): string[] {
  return [...columns.filter((c) => !c.isVirtual), ...relations].map((p) => p.propertyPath);
}

/** Every path that `text` begins with, and what is left after it. */
export function pathsAt(
  metadata: EntityMetadata,
  text: string,
  take: Take,
): [PropertyPath, string][] {
  const found: [PropertyPath, string][] = [];
  for (const column of metadata.columns) {
    const rest = column.isVirtual ? undefined : take(text, column.propertyPath);
    if (rest !== undefined) found.push([pathTo(column), rest]);
  }
  for (const relation of metadata.relations) {
    const { propertyPath: name, inverseEntityMetadata: related } = relation;
    const rest = take(text, name);
    if (rest === undefined) continue;
    const further = pathsAt(related, rest, take).map(([path, left]): [PropertyPath, string] => [
      { ...path, name: `${name}.${path.name}`, relations: [relation, ...path.relations] },
      left,
    ]);
    if (related.primaryColumns.length === 1) {
      const column = related.primaryColumns[0]!;
      further.push([{ name, relations: [relation], column, isReference: true }, rest]);
    }
    // A column and a relation may share one property.
    found.push(...further.filter(([path]) => !found.some(([own]) => own.name === path.name)));
  }
  return found;
}

/** Resolves `author.name`. */
export function findPath(metadata: EntityMetadata, name: string): PropertyPath | undefined {
  const take: Take = (text, path) =>
    text.startsWith(`${path}.`) ? text.slice(path.length + 1) : undefined;
  return pathsAt(metadata, `${name}.`, take).find(([, rest]) => rest === '')?.[0];
}
