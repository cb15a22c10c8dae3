/** A manager's `update()` whose values carry, beside a change, the version that it expects. */
import { Brackets, TypeORMError } from 'typeorm';
import type { EntityManager, EntityMetadata, ObjectLiteral, UpdateResult } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import { frameOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { Journal } from './journal';
import { standInFor } from './stand-in';
import { checkVersion, lockVersions, setFromRow, setVersion, versionOf } from './versions';

export type Update = (where: unknown, values: ObjectLiteral) => Promise<UpdateResult>;

/** The criteria as objects. Absent for an update that expects no version. */
export function wheresToGuard(
  metadata: EntityMetadata,
  criteria: unknown,
  values: ObjectLiteral,
): ObjectLiteral[] | undefined {
  const column = metadata.versionColumn;
  const version: unknown = column?.getEntityValue(values);
  if (!column || (version ?? null) === null || typeof version === 'function') return undefined;
  if (holdsOnly(values, column.propertyPath.split('.'))) return undefined;

  // Empty criteria are TypeORM's to refuse, so they must not be filled up with a version.
  const list: unknown[] = [criteria].flat();
  if (list.length === 0 || list.some((where) => (where ?? '') === '')) return undefined;
  const wheres = list.map((where) =>
    typeof where === 'object' && !(where instanceof Date)
      ? (where as ObjectLiteral)
      : metadata.primaryColumns[0]!.createValueMap(where),
  );
  // With the version among the criteria, the caller does the locking.
  const namesVersion = (where: ObjectLiteral): boolean =>
    column.getEntityValue(where) !== undefined;
  return wheres.some(namesVersion) ? undefined : wheres;
}

export async function updateAtVersion(
  unit: Unit,
  manager: EntityManager,
  metadata: EntityMetadata,
  wheres: ObjectLiteral[],
  values: ObjectLiteral,
  update: Update,
): Promise<UpdateResult> {
  // TypeORM 0.3 would update every row.
  if (wheres.some((where) => Object.values(where).every((value) => value === undefined))) {
    throw new TypeORMError('Empty criteria are not allowed for an update that expects a version.');
  }
  const column = metadata.versionColumn!;
  const rows = await lockVersions(unit, manager, metadata, wheres).getMany();
  // Read only now, since an earlier write of the same object may have held the lock.
  const version: unknown = column.getEntityValue(values);
  for (const row of rows) checkVersion(unit, metadata, values, row);
  // The lock does not keep out other writes of the same transaction.
  const guarded = wheres.map((where) => withValue(where, column, version));
  // TypeORM 0.3 takes an array for a list of keys.
  const criteria = guarded.length === 1 ? guarded[0] : new Brackets((any) => any.where(guarded));
  const raised = standInFor(metadata, values, (copy) => setFromRow(unit, column, copy, 1));
  const result = await update(criteria, raised);
  if (result.affected === 0 && column.getEntityValue(values) !== version)
    return updateAtVersion(unit, manager, metadata, wheres, values, update);
  if ((result.affected ?? rows.length) < rows.length)
    throw new OptimisticLockError(metadata.name, version, unit.name);
  // Values with a key are an entity, which its holder may write again.
  const [row] = rows;
  if (row && metadata.hasId(values) && !Object.isFrozen(values)) {
    const catchUp = (): void =>
      setVersion(unit, metadata, values, versionOf(metadata, row)! + 1, row);
    new Journal(unit, frameOf(manager)).record(metadata, values, catchUp);
  }
  return result;
}

function holdsOnly(values: ObjectLiteral, [key, ...rest]: string[]): boolean {
  if (Object.keys(values).length !== 1) return false;
  return rest.length === 0 || holdsOnly(values[key!] as ObjectLiteral, rest);
}

function withValue(object: ObjectLiteral, column: Column, value: unknown): ObjectLiteral {
  const put = (into: ObjectLiteral = {}, [key, ...rest]: string[]): ObjectLiteral => {
    const own = rest.length > 0 ? put(into[key!] as ObjectLiteral, rest) : value;
    return { ...into, [key!]: own };
  };
  return put(object, column.propertyPath.split('.'));
}
