/**
 * MySQL gives a locking read the newest row, and any other read the transaction's snapshot. A save
 * that compared a locked entity with the snapshot could take its change for none, and write nothing.
 */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { shared } from '../base/shared';
import type { Frame } from '../transaction/context';
import { onRollback } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { relatedTo, type Reached } from './relations';

const byTransaction = shared('locked entities', () => new WeakMap<object, WeakSet<object>>());

/** Notes entities that a locking read has given, and with `metadata` those in their relations. */
export function noteLocked(
  unit: Unit,
  frame: Frame,
  entities: readonly ObjectLiteral[],
  metadata?: EntityMetadata,
): void {
  if (!unit.dialect.querySql.lockClause || !frame.level) return;
  const locked = lockedIn(frame) ?? new WeakSet();
  byTransaction.set(frame.level.transaction, locked);
  for (const entity of entities) {
    if (locked.has(entity)) continue;
    locked.add(entity);
    // The rollback of a savepoint may release the lock.
    if (frame.level.parent) onRollback(frame, unit.name, () => locked.delete(entity));
    // That strategy reads related rows by statements of their own, without the lock.
    if (!metadata || unit.dataSource.options.relationLoadStrategy === 'query') continue;
    for (const relation of metadata.findInheritanceMetadata(entity).relations)
      noteLocked(unit, frame, relatedTo(entity, relation), relation.inverseEntityMetadata);
  }
}

export function lockedIn({ level }: Frame): WeakSet<object> | undefined {
  return level && byTransaction.get(level.transaction);
}

/** TypeORM reads other links from the snapshot, and an old version is what shows them to be stale. */
export function linksByOwnColumns({ metadata, entity }: Reached): boolean {
  return metadata.relations.every(
    (relation) => relation.isWithJoinColumn || relation.getEntityValue(entity) === undefined,
  );
}
