/** Walks through a result in batches, each a query of its own that starts where the last ended. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import type { Ordering } from './criteria';
import type { Plan } from './plan';
import type { Window } from './select';
import type { Table } from './table';

export const BATCH_SIZE = 500;

export async function* batches(
  plan: Plan,
  manager: EntityManager,
  values: readonly unknown[],
): AsyncGenerator<ObjectLiteral[]> {
  const { table } = plan;
  const order = table.totalOrder(plan.criteria.order);
  let window: Window = { order, limit: BATCH_SIZE };
  for (;;) {
    const select = plan.select(manager, values).entities(window);
    order.forEach(({ path }, index) => {
      select.builder.addSelect(table.sql.exact(path.column, select.refOf(path)), `place${index}`);
    });
    const { entities, raw } = await select.builder.getRawAndEntities<ObjectLiteral>();
    if (entities.length > 0) yield entities;
    // A batch that had to wait for locks may be short although more rows follow.
    const mayHaveMore = plan.criteria.lock ? raw.length > 0 : raw.length >= BATCH_SIZE;
    if (!mayHaveMore) return;
    const last = order.map((_, index): unknown => raw.at(-1)![`place${index}`]);
    window =
      table.keys.length > 0
        ? { ...window, from: after(table, order, last) }
        : { ...window, offset: (window.offset ?? 0) + BATCH_SIZE };
  }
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
