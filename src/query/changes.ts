/** What has changed in an entity since its snapshot, as TypeORM would see it. */
import type { ObjectLiteral } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject';
import { SubjectChangedColumnsComputer } from 'typeorm/persistence/SubjectChangedColumnsComputer';
import type { Column } from '../dialect/query-sql';
import { isScalar } from './arguments';
import type { Field } from './row-mapper';
import type { Table } from './table';

/** The indexes of the changed fields, and the whole row with the values to bind for them. */
export interface Changes {
  readonly changed: number[];
  readonly row: unknown[];
}

class Comparison extends SubjectChangedColumnsComputer {
  changedColumns({ metadata }: Table, entity: ObjectLiteral, stored: ObjectLiteral): Column[] {
    const subject = new Subject({ metadata });
    this.computeDiffColumns(Object.assign(subject, { entity, databaseEntity: stored }));
    return subject.diffColumns;
  }
}

const comparison = new Comparison();

/** Absent where only TypeORM can write them. */
export function changesOf(
  table: Table,
  entity: ObjectLiteral,
  snapshot: readonly unknown[],
): Changes | undefined {
  const { fields } = table.mapper!;
  const changes: Changes = { changed: [], row: [...snapshot] };
  let differing: Column[] | undefined;
  for (let at = 0; at < fields.length; at++) {
    const { column, property, isVerbatim } = fields[at]!;
    let value: unknown = property === undefined ? column.getEntityValue(entity) : entity[property];
    const isAsRead = isVerbatim || (typeof value === 'number' && !column.transformer);
    if (isAsRead && value === snapshot[at]) continue;
    if (value === undefined || typeof value === 'function') return undefined;
    if (!isVerbatim || !isPlainProperty(entity, fields[at]!)) {
      differing ??= comparison.changedColumns(table, entity, storedEntity(table, snapshot));
      if (!differing.includes(column)) continue;
      value = table.driver.preparePersistentValue(value, column);
    }
    if (column.isPrimary || !column.isUpdate || isSetByUpdate(column)) return undefined;
    if (!isBindable(value, column)) return undefined;
    changes.changed.push(at);
    changes.row[at] = value;
  }
  return changes;
}

export function isSetByUpdate({ isVersion, isUpdateDate, asExpression }: Column): boolean {
  return isVersion || isUpdateDate || asExpression !== undefined;
}

export function isBindable(value: unknown, { isArray }: Column): boolean {
  return value === null || isScalar(value) || (isArray && Array.isArray(value));
}

/** An accessor may give another value than it was given, such as a fallback for NULL. */
function isPlainProperty(entity: ObjectLiteral, { property }: Field): boolean {
  return property !== undefined && !!Object.getOwnPropertyDescriptor(entity, property)?.writable;
}

/** What TypeORM would load to compare the entity with. */
function storedEntity({ mapper }: Table, snapshot: readonly unknown[]): ObjectLiteral {
  const row = mapper!.fields.map(({ witness }, at) =>
    witness!.thaw ? witness!.thaw(snapshot[at]) : snapshot[at],
  );
  return mapper!.toEntity(row, undefined, false);
}
