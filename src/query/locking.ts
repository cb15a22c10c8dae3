/**
 * A statement that has waited for a lock sees the new row, but the old rows of its joins and
 * subqueries. So entities with relations are locked by one statement, and loaded by the next.
 */
import type { ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import type { PropertyPath } from './property-path';
import { Select, type Search, type Window } from './select';

const KEYS_AT_ONCE = 500;

export function locksFirst(
  { keys, metadata }: Search['table'],
  reading: Search['reading'],
): boolean {
  if (!reading.lock || keys.length === 0) return false;
  return (reading.load?.relations.size ?? metadata.eagerRelations.length) > 0;
}

/** Adds columns to the raw rows, in a form that can be sent back, as `name0`, `name1` and so on. */
export function selectExactly(
  { table }: Search,
  select: Select,
  name: string,
  paths: readonly PropertyPath[],
): void {
  paths.forEach((path, index) => {
    select.builder.addSelect(table.sql.exact(path.column, select.refOf(path)), `${name}${index}`);
  });
}

/** `raw` has one row for each entity, with the `places` that were asked for. */
export async function lockThenLoad(
  search: Search,
  window: Window,
  places: readonly PropertyPath[] = [],
): Promise<{ entities: ObjectLiteral[]; raw: ObjectLiteral[] }> {
  const { keys } = search.table;
  const locking = new Select(search).matching().within(window).locked();
  locking.builder.select([]);
  selectExactly(search, locking, 'key', keys);
  selectExactly(search, locking, 'place', places);
  const raw = await locking.builder.getRawMany<ObjectLiteral>();

  const entities: ObjectLiteral[] = [];
  for (const rows of chunks(raw, KEYS_AT_ONCE)) {
    const from: Window['from'] = (refOf) => {
      const parameters: ObjectLiteral = {};
      const tests = rows.map((row, at) =>
        keys.map((key, index) => {
          parameters[`key${at}_${index}`] = row[`key${index}`] as unknown;
          return `${refOf(key)} = :key${at}_${index}`;
        }),
      );
      return [`(${tests.map((each) => each.join(' AND ')).join(' OR ')})`, parameters];
    };
    // Without the lock, MySQL would read from the transaction's snapshot.
    const { mode } = search.reading.lock!;
    const loading = new Select(search).entitiesAt({ order: window.order, from }).locked({ mode });
    entities.push(...(await loading.builder.getMany()));
  }
  return { entities, raw };
}
