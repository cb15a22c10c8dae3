import type { EntityMetadata, FindOptionsWhere, ObjectLiteral } from 'typeorm';
import { operatorNamed, type Operator } from './operators';
import { foreignKeyOf, type PropertyPath } from './property-path';

const EQUALS = operatorNamed('');

export interface Condition {
  readonly path: PropertyPath;
  readonly operator: Operator;
  readonly ignoresCase: boolean;
}

export interface Ordering {
  readonly path: PropertyPath;
  readonly direction: 'ASC' | 'DESC';
  readonly nulls?: 'NULLS FIRST' | 'NULLS LAST';
}

/** TypeORM's `where`. */
export type Where<Entity = ObjectLiteral> = FindOptionsWhere<Entity> | FindOptionsWhere<Entity>[];

/** Which rows a query wants, without the values to compare them with. */
export interface Criteria {
  /** A row matches if it meets all the conditions of any one group. No group: every row. */
  readonly anyOf: readonly (readonly Condition[])[];
  readonly order: readonly Ordering[];
}

/** How many values a condition's SQL refers to. */
export function valueCount({ takes, constant }: Operator): number {
  if (takes === 'nothing') return constant === undefined ? 0 : 1;
  return takes === 'range' ? 2 : 1;
}

/** Whether all rows match, or the criteria are equalities on the first columns of a declared index. */
export function readsOnlyMatches(
  metadata: EntityMetadata,
  { anyOf: [conditions, other] }: Criteria,
): boolean {
  if (!conditions) return metadata.tableType !== 'view';
  const paths = conditions.map(({ path }) => foreignKeyOf(path));
  if (other || !conditions.every(isEquality) || paths.some((path) => path.relations.length > 0))
    return false;
  return metadata.indices.some(({ columns, where }) => {
    const first = columns.slice(0, paths.length);
    return !where && paths.every(({ column }) => first.includes(column));
  });
}

export function isEquality({ operator, ignoresCase }: Condition): boolean {
  return operator === EQUALS && !ignoresCase;
}
