/** Walks through a result in batches, each a query of its own that starts where the last ended. */
import type { ObjectLiteral } from 'typeorm';
import type { Ordering } from './criteria';
import { locksFirst, lockThenLoad, selectExactly } from './locking';
import type { PropertyPath } from './property-path';
import { noteFound } from './reading';
import { Select, type Search, type Window } from './select';
import type { Table } from './table';

export const BATCH_SIZE = 500;

export async function* batches(search: Search): AsyncGenerator<ObjectLiteral[]> {
  const { table, manager, reading } = search;
  const order = table.totalOrder(reading.order);
  const places = order.map(({ path }) => path);
  let start: Pick<Window, 'offset' | 'from'> = { offset: reading.offset };
  for (let left = reading.limit ?? Infinity; left > 0;) {
    const limit = Math.min(left, BATCH_SIZE);
    const { entities, raw } = await batch(search, { order, limit, ...start }, places);
    noteFound(table, manager, reading, entities);
    left -= entities.length;
    if (entities.length > 0) yield entities;
    // A batch that had to wait for locks may be short although more rows follow.
    const mayHaveMore = reading.lock ? raw.length > 0 : raw.length >= limit;
    if (!mayHaveMore) return;
    const last = order.map((_, index): unknown => raw.at(-1)![`place${index}`]);
    start =
      table.keys.length > 0
        ? { from: after(table, order, last) }
        : { offset: (start.offset ?? 0) + limit };
  }
}

function batch(
  search: Search,
  window: Window,
  places: readonly PropertyPath[],
): ReturnType<typeof lockThenLoad> {
  if (locksFirst(search.table, search.reading)) return lockThenLoad(search, window, places);
  const select = new Select(search).entities(window);
  selectExactly(search, select, 'place', places);
  return select.builder.getRawAndEntities<ObjectLiteral>();
}

/** The rows that sort after the one with the values `last`. */
function after(
  { sql }: Table,
  order: readonly Ordering[],
  last: readonly unknown[],
): Window['from'] {
  return (refOf) => {
    const condition = order.reduceRight((tieBreak, { path, direction, nulls }, index) => {
      const ref = sql.comparable(path.column, refOf(path));
      const nullsLast = nulls
        ? nulls === 'NULLS LAST'
        : sql.sortsNullsLast === (direction === 'ASC');
      if (last[index] === null) {
        return nullsLast
          ? `(${ref} IS NULL AND ${tieBreak})`
          : `(${ref} IS NOT NULL OR ${tieBreak})`;
      }
      const sign = direction === 'ASC' ? '>' : '<';
      // The first half lets an index on the column find the start.
      const later = `${ref} ${sign}= :last${index} AND (${ref} ${sign} :last${index} OR ${tieBreak})`;
      const { column, relations } = path;
      const mayBeNull = column.isNullable || column.isVirtualProperty || relations.length > 0;
      return mayBeNull && nullsLast ? `(${later} OR ${ref} IS NULL)` : `(${later})`;
    }, '1 = 0');
    return [condition, Object.fromEntries(last.map((value, index) => [`last${index}`, value]))];
  };
}
