import type { EntityManager, ObjectLiteral } from 'typeorm';
import type { Lock } from '../dialect/query-sql';
import { noteLocked } from '../entity/locked';
import { frameOf } from '../seam/lookup';
import type { Ordering, Where } from './criteria';
import type { Load } from './load';
import type { Table } from './table';

/** How one call reads the rows that its criteria match. It has been checked. */
export interface Reading {
  /** Equal for those of one plan that give the same SQL, but for `where`. */
  readonly key: string;
  readonly order: readonly Ordering[];
  /** A limit that is the same at each call. */
  readonly top?: number;
  /** With `offset`, in place of `top`. The key tells only whether they are given. */
  readonly limit?: number;
  readonly offset?: number;
  /** Absent for what TypeORM loads by itself. */
  readonly load?: Load;
  readonly withDeleted?: boolean;
  readonly lock?: Lock;
  /** A locked read has met a row that lacks a required relation, and is being repeated. */
  readonly hasMetOrphan?: boolean;
  readonly where?: Where;
  /** Told how many entities match in all, if the statement that reads some of them can count too. */
  readonly onTotal?: ((total: number) => void) | undefined;
}

export function readingOf(form: Omit<Reading, 'key'>): Reading {
  const { order, top, limit, load, withDeleted, lock } = form;
  const sorted = order.map(({ path, direction, nulls }) => [path.name, direction, nulls]);
  const key = JSON.stringify([sorted, limit === undefined ? top : '?', withDeleted, lock]);
  return { ...form, key: key + (load?.key ?? '') };
}

/** Whether one worker's read would lock the rows that the others are meant to get. */
export function wouldTakeAll({ sql }: Table, { lock }: Reading): boolean {
  return lock?.onLocked === 'skip_locked' && !!sql.locksAllThatItSorts;
}

/** MySQL locks the related rows too. Workers that skip share them, or one would wait for another. */
export function relatedLock(table: Table, reading: Reading): Lock | undefined {
  return wouldTakeAll(table, reading) ? { mode: 'pessimistic_read' } : reading.lock;
}

/** Notes what a later save has to know of how these entities were read. */
export function noteFound(
  table: Table,
  manager: EntityManager,
  reading: Reading,
  entities: ObjectLiteral[],
): ObjectLiteral[] {
  reading.load?.protect(entities, !!reading.withDeleted);
  if (reading.lock) noteLocked(table.unit, frameOf(manager), entities, table.metadata);
  return entities;
}
