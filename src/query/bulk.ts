/** Writes the rows that a search would give, without loading them. Each gives their number. */
import { Brackets, type EntityMetadata, type ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import { didYouMean } from '../base/suggest';
import type { Column } from '../dialect/query-sql';
import { lockVersions } from '../entity/versions';
import { isRecord, isScalar, kindOf, refuser, type Refuse } from './arguments';
import { BATCH_SIZE } from './batches';
import { columnRef, conditionsOf, type RefOf } from './conditions';
import { pathTo, propertyNames } from './property-path';
import { among, type Search } from './select';

/** The types whose values are never objects. TypeORM would store such a one as its JSON, or as rubbish. */
const SCALAR_TYPES =
  /^(?:String|Number|Boolean|Date|\w*(?:char|text)|(?:tiny|small|big)?int|integer|decimal|numeric|uuid|date(?:time)?|timestamp.*)$/;

export async function deleteRows(search: Search): Promise<number> {
  const builder = search.manager.createQueryBuilder().delete().from(search.table.metadata.target);
  return (await builder.where(matching(search)).execute()).affected ?? 0;
}

export async function softDeleteRows(search: Search): Promise<number> {
  const { manager, table } = search;
  return (await manager.softDelete(table.metadata.target, matching(search, 'NULL'))).affected ?? 0;
}

export async function restoreRows(search: Search): Promise<number> {
  const { manager, table } = search;
  return (await manager.restore(table.metadata.target, matching(search, 'NOT NULL'))).affected ?? 0;
}

/** Through the manager, whose `update` keeps the entity's rules. */
export async function updateRows(search: Search, patch: unknown, label: string): Promise<number> {
  const { manager, table, criteria } = search;
  const { metadata, unit } = table;
  const refuse: Refuse = refuser(label);
  if (!isRecord(patch)) refuse(`needs a patch like { name: 'new' }, but got ${kindOf(patch)}.`);
  if (countChanges(metadata, patch, '', refuse) === 0) refuse('needs a patch that has a value.');
  const update = async (where: unknown): Promise<number> =>
    (await manager.update(metadata.target, where as never, patch)).affected ?? 0;
  const { versionColumn } = metadata;
  if (versionColumn?.getEntityValue(patch) === undefined) return update(matching(search));

  // What a version in the values means, the manager can tell only from criteria that are objects.
  const rows = lockVersions(unit, manager, metadata, matching(search, undefined, 'e'));
  const isNamed = criteria.anyOf
    .flat()
    .some(({ path }) => path.column === versionColumn && path.relations.length === 0);
  const columns = metadata.primaryColumns.concat(isNamed ? versionColumn : []);
  const wheres = (await rows.getMany()).map((row) => {
    const where = {};
    for (const column of columns) column.setEntityValue(where, column.getEntityValue(row));
    return where;
  });
  let count = 0;
  for (const some of chunks(wheres, BATCH_SIZE)) count += await update(some);
  return count;
}

function matching(search: Search, deleteDate?: 'NULL' | 'NOT NULL', alias?: string): Brackets {
  const { table, criteria, values, reading } = search;
  const { tablePath, deleteDateColumn } = table.metadata;
  const name = table.driver.escape(alias ?? tablePath.split('.').at(-1)!);
  const refOf: RefOf = ({ column }) => columnRef(table, name, column);
  const conditions = conditionsOf(table, criteria, values, {
    refOf,
    mayJoin: () => false,
    among: (where) => among(search, refOf, where),
    hidesDeleted: !reading.withDeleted && !deleteDate,
  });
  return new Brackets((all) => {
    all.where(...conditions);
    if (deleteDate) all.andWhere(`${refOf(pathTo(deleteDateColumn!))} IS ${deleteDate}`);
  });
}

/** Refuses what TypeORM would skip, or fail on with an error about its own workings. */
function countChanges(
  metadata: EntityMetadata,
  patch: ObjectLiteral,
  prefix: string,
  refuse: Refuse,
): number {
  let count = 0;
  for (const [key, value] of Object.entries<unknown>(patch)) {
    const path = prefix + key;
    // TypeORM leaves out `undefined`, but within an embedded it stores NULL.
    if (value === undefined && prefix) refuse(`needs a value for '${path}', but got undefined.`);
    if (value === undefined) continue;
    if (metadata.hasEmbeddedWithPropertyPath(path) && isRecord(value)) {
      count += countChanges(metadata, value, `${path}.`, refuse);
      continue;
    }
    const relation = metadata.findRelationWithPropertyPath(path);
    const columns = relation?.isManyToMany ? [] : metadata.findColumnsWithPropertyPath(path);
    const isWritable = columns.every((column) => column.isUpdate && !column.isVirtualProperty);
    if (key.includes('.') || columns.length === 0 || !isWritable) {
      const hint = relation || !isWritable ? '' : didYouMean(path, propertyNames(metadata));
      refuse(`cannot set '${path}', which is no column of ${metadata.name} to update.${hint}`);
    }
    // TypeORM would store NULL for it.
    const lacksKey = ({ referencedColumn: key }: Column): boolean =>
      key?.getEntityValue(value as ObjectLiteral) === undefined;
    if (
      relation &&
      typeof value === 'object' &&
      value &&
      !isScalar(value) &&
      columns.some(lacksKey)
    )
      refuse(`needs an entity that has its key for '${path}'.`);
    if (!relation && !mayHold(columns[0]!, value))
      refuse(`needs a single value for '${path}', but got ${kindOf(value)}.`);
    count++;
  }
  return count;
}

function mayHold({ type, transformer, isArray }: Column, value: unknown): boolean {
  if (value === null || typeof value === 'function' || isScalar(value)) return true;
  const name = typeof type === 'string' ? type : type.name;
  return !!transformer || isArray || !SCALAR_TYPES.test(name);
}
