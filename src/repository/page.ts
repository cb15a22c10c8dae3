import type { ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { didYouMean } from '../base/suggest';
import { kindOf, refuser } from '../query/arguments';
import type { Sort } from '../query/sort';
import type { Table } from '../query/table';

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

export function isPageRequest(value: unknown): value is PageRequest {
  if (typeof value !== 'object' || value === null) return false;
  return 'page' in value && 'size' in value;
}

/** Counts only where the items do not show the total. */
export function pageOf<Item>(
  items: Item[],
  page: number,
  size: number,
  count: () => MaybePromise<number>,
): MaybePromise<Page<Item>> {
  const isLast = items.length < size && (items.length > 0 || page === 0);
  const counted = isLast ? page * size + items.length : count();
  return andThen(counted, (total) => ({ items, total, page, size }));
}

export function checkRequest({ unit }: Table, request: unknown, label: string): PageRequest {
  const refuse = refuser(label);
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
