import type { EntityMetadata } from 'typeorm';
import { didYouMean } from '../base/suggest';
import { kindOf } from './arguments';
import type { Ordering } from './criteria';
import { QueryArgumentError, QueryDerivationError, wrongPageSort } from './errors';
import { findPath, isToMany, propertyNames, type PropertyPath } from './property-path';

type Direction = 'ASC' | 'DESC' | 'asc' | 'desc';

/** Properties in order of precedence. Nested objects, or dots, go through relations and embeddeds. */
export type Sort<Entity> = {
  readonly [Key in keyof Entity]?:
    | Direction
    | (NonNullable<Awaited<Entity[Key]>> extends infer Value extends object ? Sort<Value> : never);
} & { readonly [path: `${string}.${string}`]: Direction };

type WrongPath = (message: string) => Error;

/** A sort may come from a request, and each step of a path is a join. */
const MAX_STEPS = 8;

export function toOrder(
  metadata: EntityMetadata,
  sort: unknown,
  label: string,
  wrong: WrongPath = wrongPageSort,
  above: string[] = [],
): Ordering[] {
  if (typeof sort !== 'object' || sort === null || Array.isArray(sort)) {
    throw new QueryArgumentError(
      `${label} needs a sort like { name: 'ASC' }, but got ${kindOf(sort)}.`,
    );
  }
  return Object.entries(sort).flatMap(([key, how]: [string, unknown]) => {
    if (how === undefined) return [];
    const steps = [...above, ...key.split('.')];
    const name = steps.join('.');
    const isShort = steps.length <= MAX_STEPS;
    if (isShort && typeof how === 'object') return toOrder(metadata, how, label, wrong, steps);
    const path = isShort ? findPath(metadata, name) : undefined;
    // The order of rows would give away a column that is never selected.
    if (!path?.column.isSelect) {
      throw wrong(
        `${label} cannot sort by '${name}', which is not a selected property of ${metadata.name}.` +
          (path ? '' : didYouMean(name, propertyNames(metadata))),
      );
    }
    assertSortable(path, label, wrong);
    const direction = typeof how === 'string' ? how.toUpperCase() : undefined;
    if (direction === 'ASC' || direction === 'DESC') return { path, direction };
    throw new QueryArgumentError(`${label} needs 'ASC' or 'DESC' to sort by '${name}'.`);
  });
}

export function assertSortable(
  { name, relations }: PropertyPath,
  label: string,
  wrong: WrongPath = (message) => new QueryDerivationError(message),
): void {
  if (!relations.some(isToMany)) return;
  throw wrong(`${label} cannot sort by '${name}', of which one entity has many values.`);
}
