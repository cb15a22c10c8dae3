import type { FindOptionsWhere, ObjectLiteral } from 'typeorm';
import type { Operator } from './operators';
import type { PropertyPath } from './property-path';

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
