/** Optimistic locking: what every kind of write shares. TypeORM raises a version; we check it. */
import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import { frameOf, routeOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { storedRows } from './stored';

type ConflictListener = (error: OptimisticLockError) => void;

const observers = new WeakMap<Unit, Set<ConflictListener>>();

/**
 * Until the function that it gives is called, the unit treats versions as with `optimisticLocking:
 * false`. `listener` hears of each stale version that shows without a further statement or lock.
 */
export function observeConflicts(unit: Unit, listener: ConflictListener): () => void {
  const listeners = observers.get(unit) ?? new Set();
  observers.set(unit, listeners.add(listener));
  return () => void listeners.delete(listener);
}

export function refusesConflicts(unit: Unit): boolean {
  return unit.host.settings.optimisticLocking && !observers.get(unit)?.size;
}

/** Throws if the entity names a version that is not the stored one, unless the unit allows that. */
export function checkVersion(
  unit: Unit,
  { name, versionColumn }: EntityMetadata,
  entity: ObjectLiteral,
  stored: ObjectLiteral,
): void {
  const version: unknown = versionColumn!.getEntityValue(entity);
  if (version === undefined || !unit.host.settings.optimisticLocking) return;
  // One from a form is text.
  if (`${version as number}` === `${versionColumn!.getEntityValue(stored)}`) return;
  const error = new OptimisticLockError(name, version, unit.name);
  if (refusesConflicts(unit)) throw error;
  for (const listener of observers.get(unit)!) listener(error);
}

/** The version that an object names, as the database counts it. */
export function versionOf(
  { versionColumn }: EntityMetadata,
  object: ObjectLiteral,
): number | undefined {
  if ((versionColumn!.getEntityValue(object) ?? null) === null) return undefined;
  return Number(versionColumn!.getEntityValue(object, true));
}

/** A driver gives a `bigint` column as text, so the version keeps the form that it has in `like`. */
export function setVersion(
  unit: Unit,
  { versionColumn }: EntityMetadata,
  object: ObjectLiteral,
  version: number,
  like = object,
): void {
  const isText = typeof versionColumn!.getEntityValue(like, true) === 'string';
  const raw = isText ? String(version) : version;
  versionColumn!.setEntityValue(
    object,
    unit.dataSource.driver.prepareHydratedValue(raw, versionColumn!),
  );
}

/** Sets a column, in the values of an UPDATE, to what the row has, or to one more. */
export function setFromRow(unit: Unit, column: Column, values: ObjectLiteral, step: 0 | 1): void {
  const name = unit.dataSource.driver.escape(column.databaseName);
  column.setEntityValue(values, () => (step ? `${name} + 1` : name));
}

/** An UPDATE of one row that completes another write: no listener hears of it, and no date moves. */
export function quietUpdate(
  unit: Unit,
  manager: EntityManager,
  { target, updateDateColumn }: EntityMetadata,
  id: ObjectLiteral,
  values: ObjectLiteral,
): UpdateQueryBuilder<ObjectLiteral> {
  if (updateDateColumn) setFromRow(unit, updateDateColumn, values, 0);
  const builder = manager.createQueryBuilder().update<ObjectLiteral>(target).set(values);
  return builder.whereInIds(id).callListeners(false);
}

/** Reads the keys and versions of the rows that match, and locks them until the transaction ends. */
export function lockVersions(
  unit: Unit,
  manager: EntityManager,
  metadata: EntityMetadata,
  where: ObjectLiteral | ObjectLiteral[],
  alias?: string,
): SelectQueryBuilder<ObjectLiteral> {
  const { primaryColumns, versionColumn = [] } = metadata;
  const builder = storedRows(manager, metadata, primaryColumns.concat(versionColumn), alias).where(
    where,
  );
  const isInside =
    frameOf(manager).level ?? routeOf(manager.queryRunner)?.connection.isInRawTransaction;
  if (isInside) unit.dialect.querySql.lock(builder, 'pessimistic_write');
  return builder;
}
