import type { EntityManager, ObjectLiteral } from 'typeorm';
import { didYouMean } from '../base/suggest';
import { kindOf } from '../query/arguments';
import type { Ordering } from '../query/criteria';
import { QueryArgumentError, QueryDerivationError } from '../query/errors';
import type { Plan } from '../query/plan';
import { findPath, propertyNames } from '../query/property-path';
import type { Table } from '../query/table';
import { assertSortable } from './name-parser';

type Direction = 'ASC' | 'DESC' | 'asc' | 'desc';

/** Properties in order of precedence. Nested objects, or dots, go through relations and embeddeds. */
export type Sort<Entity> = {
  readonly [Key in keyof Entity]?:
    | Direction
    | (NonNullable<Awaited<Entity[Key]>> extends infer Value extends object ? Sort<Value> : never);
} & { readonly [path: `${string}.${string}`]: Direction };

export interface PageRequest<Entity = ObjectLiteral> {
  /** From 0. */
  readonly page: number;
  /** At most the config's `maxPageSize`. */
  readonly size: number;
  readonly sort?: Sort<Entity>;
}

export interface Page<Entity> {
  items: Entity[];
  /** How many entities match, on all pages. */
  total: number;
  page: number;
  size: number;
}

const REQUEST_KEYS = ['page', 'size', 'sort'];
/** A sort may come from a request, and each step of a path is a join. */
const MAX_SORT_STEPS = 8;

export function isPageRequest(value: unknown): value is PageRequest {
  if (typeof value !== 'object' || value === null) return false;
  return 'page' in value && 'size' in value;
}

export async function readPage(
  plan: Plan,
  manager: EntityManager,
  values: unknown[],
  request: unknown,
  label: string,
): Promise<Page<ObjectLiteral>> {
  const { table } = plan;
  const { page, size, sort } = checkRequest(table, request, label);
  const order = table.totalOrder([
    ...plan.criteria.order,
    ...toOrder(table, sort ?? {}, [], label),
  ]);
  const offset = page * size;
  const items = await plan.page(manager, values, { order, limit: size, offset });
  const isLast = items.length < size && (items.length > 0 || page === 0);
  return {
    items,
    total: isLast ? offset + items.length : await plan.count(manager, values),
    page,
    size,
  };
}

function checkRequest({ unit }: Table, request: unknown, label: string): PageRequest {
  const refuse = (problem: string): never => {
    throw new QueryArgumentError(`${label} ${problem}`);
  };
  if (!isPageRequest(request))
    return refuse(`needs { page, size }, but got ${kindOf(request)} without them.`);
  const { page, size } = request;
  const { maxPageSize } = unit.host.settings;
  const unknown = Object.keys(request).find(
    (key) => !REQUEST_KEYS.includes(key) && didYouMean(key, REQUEST_KEYS),
  );
  if (unknown) refuse(`has no option '${unknown}'.${didYouMean(unknown, REQUEST_KEYS)}`);
  if (!Number.isInteger(size) || size < 1 || size > maxPageSize) {
    refuse(
      `needs a size that is a whole number from 1 to ${maxPageSize}, the config's maxPageSize.`,
    );
  }
  if (!Number.isInteger(page) || page < 0 || !Number.isSafeInteger(page * size)) {
    refuse('needs a page that is a whole number from 0.');
  }
  return request;
}

function toOrder(table: Table, sort: unknown, above: string[], label: string): Ordering[] {
  if (typeof sort !== 'object' || sort === null || Array.isArray(sort)) {
    throw new QueryArgumentError(
      `${label} needs a sort like { name: 'ASC' }, but got ${kindOf(sort)}.`,
    );
  }
  const { metadata } = table;
  return Object.entries(sort).flatMap(([key, how]: [string, unknown]) => {
    if (how === undefined) return [];
    const steps = [...above, ...key.split('.')];
    const name = steps.join('.');
    const isShort = steps.length <= MAX_SORT_STEPS;
    if (isShort && typeof how === 'object') return toOrder(table, how, steps, label);
    const path = isShort ? findPath(metadata, name) : undefined;
    // The order of rows would give away a column that is never selected.
    if (!path?.column.isSelect) {
      throw new QueryDerivationError(
        `${label} cannot sort by '${name}', which is not a selected property of ${metadata.name}.` +
          (path ? '' : didYouMean(name, propertyNames(metadata))),
      );
    }
    assertSortable(path, label);
    const direction = typeof how === 'string' ? how.toUpperCase() : undefined;
    if (direction === 'ASC' || direction === 'DESC') return { path, direction };
    throw new QueryArgumentError(`${label} needs 'ASC' or 'DESC' to sort by '${name}'.`);
  });
}
