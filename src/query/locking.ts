/**
 * A statement that has waited for a lock sees the new row, but the old rows of its joins and
 * subqueries. So entities with relations are locked by one statement, and loaded by the next.
 */
import type { ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import type { PropertyPath } from './property-path';
import { relatedLock, wouldTakeAll } from './reading';
import { Select, type Search, type Window } from './select';

const KEYS_AT_ONCE = 500;
/** For how many rows that other workers hold a search allows. */
const SPARE_CANDIDATES = 200;

export function locksFirst(table: Search['table'], reading: Search['reading']): boolean {
  const { keys, metadata } = table;
  if (!reading.lock || keys.length === 0) return false;
  const joins = reading.load?.relations.size ?? metadata.eagerRelations.length;
  return (
    joins > 0 || (wouldTakeAll(table, reading) && (reading.limit ?? reading.top) !== undefined)
  );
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
  const raw =
    (await lockOneByOne(search, window, places)) ?? (await keysIn(search, window, places));
  const entities: ObjectLiteral[] = [];
  for (const rows of chunks(raw, KEYS_AT_ONCE)) {
    const from = oneOf(search, rows);
    // Without the lock, MySQL would read from the transaction's snapshot.
    const lock = relatedLock(search.table, search.reading);
    const loading = new Select(search).entitiesAt({ order: window.order, from }).locked(lock);
    entities.push(...(await loading.builder.getMany()));
  }
  const { reading } = search;
  if (entities.length === raw.length || reading.hasMetOrphan) return { entities, raw };
  return lockThenLoad({ ...search, reading: { ...reading, hasMetOrphan: true } }, window, places);
}

/**
 * Sorts without a lock, and then locks as few rows as it must, by their keys. Gives nothing if too few
 * of them were free: the sort has read a snapshot, which may lack the rows that have come since.
 */
async function lockOneByOne(
  search: Search,
  window: Window,
  places: readonly PropertyPath[],
): Promise<ObjectLiteral[] | undefined> {
  const { order, limit = Infinity, offset } = window;
  const isFew = limit <= KEYS_AT_ONCE && !offset && order.length > 0;
  if (!isFew || !wouldTakeAll(search.table, search.reading)) return undefined;
  const unlocked = { ...search, reading: { ...search.reading, lock: undefined } };
  const candidates = await keysIn(unlocked, { ...window, limit: limit + SPARE_CANDIDATES }, []);
  const locked: ObjectLiteral[] = [];
  while (locked.length < limit && candidates.length > 0) {
    const from = oneOf(search, candidates.splice(0, limit - locked.length));
    locked.push(...(await keysIn(search, { order, from }, places)));
  }
  return locked.length === limit ? locked : undefined;
}

function keysIn(
  search: Search,
  window: Window,
  places: readonly PropertyPath[],
): Promise<ObjectLiteral[]> {
  const select = new Select(search).readable().within(window).locked();
  select.builder.select([]);
  selectExactly(search, select, 'key', search.table.keys);
  selectExactly(search, select, 'place', places);
  return select.builder.getRawMany<ObjectLiteral>();
}

/** The condition that a row has one of the keys that `keysIn` gave. */
function oneOf({ table }: Search, rows: readonly ObjectLiteral[]): Window['from'] {
  return (refOf) => {
    const parameters: ObjectLiteral = {};
    const tests = rows.map((row, at) =>
      table.keys.map((key, index) => {
        parameters[`key${at}_${index}`] = row[`key${index}`] as unknown;
        return `${refOf(key)} = :key${at}_${index}`;
      }),
    );
    return [`(${tests.map((each) => each.join(' AND ')).join(' OR ')})`, parameters];
  };
}
