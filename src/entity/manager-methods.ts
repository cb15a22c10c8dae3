/** The writes of a manager whose rules cannot be kept from an event alone. */
import type { EntityManager, EntityMetadata, ObjectLiteral, UpdateResult } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import type { Column } from '../dialect/query-sql';
import { runWrite } from '../transaction/write';
import { frameOf } from '../unit/entity-manager';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { EntityRules } from './rules';
import { checkVersion, guardUpdate, lockVersions } from './versions';

type Methods = Pick<EntityManager, 'createQueryBuilder' | 'update' | 'upsert'>;
type Conflict = Parameters<EntityManager['upsert']>[2];

/** `base` has the methods that these stand in front of. */
export function managerMethods(unit: Unit, base: Methods): Methods {
  const { dataSource } = unit;
  const find = (target: Parameters<Methods['update']>[0]): EntityMetadata | undefined =>
    dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;

  return {
    createQueryBuilder(this: EntityManager, ...args: []) {
      const builder = base.createQueryBuilder.apply(this, args);
      const { queryRunner } = this;
      if (!queryRunner || args.length > 0) return builder;
      const update = builder.update.bind(builder);
      builder.update = (...target: []) => guardUpdate(unit, queryRunner, update(...target));
      return builder;
    },

    update(this: EntityManager, target, criteria, values: ObjectLiteral, ...rest) {
      const metadata = find(target);
      // Auditing writes into the values, and the caller may use them again.
      const update = (where: unknown, set: ObjectLiteral): Promise<UpdateResult> =>
        base.update.call(this, target, where, (set && { ...set }) as never, ...rest);
      const wheres = metadata && wheresToGuard(metadata, criteria, values);
      if (!wheres) return update(criteria, values);

      const column = metadata.versionColumn!;
      const version: unknown = column.getEntityValue(values);
      const write = async (): Promise<UpdateResult> => {
        const rows = await lockVersions(unit, this, metadata, wheres);
        for (const row of rows) checkVersion(unit, metadata, values, row);
        const guarded = wheres.map((where) => withValue(where, column, version));
        const raise = (): string => `${dataSource.driver.escape(column.databaseName)} + 1`;
        const result = await update(guarded, withValue(values, column, raise));
        if ((result.affected ?? rows.length) >= rows.length) return result;
        throw new OptimisticLockError(metadata.name, version, unit.name);
      };
      return runWrite(`update() on unit '${unit.name}'`, write, frameOf(this));
    },

    upsert(this: EntityManager, target, given: ObjectLiteral | ObjectLiteral[], conflict) {
      const upsert = (): ReturnType<Methods['upsert']> =>
        base.upsert.call(this, target, given, conflict as Conflict);
      const metadata = find(target);
      if (!metadata) return upsert();
      const rules = EntityRules.of(unit, metadata);
      if (!metadata.versionColumn && !rules.needsPreparing) return upsert();

      const write = async (): ReturnType<typeof upsert> => {
        const rows = [given].flat();
        for (const row of rows) rules.restoreOnRollback(frameOf(this), row, 'update');
        const versions = await nextVersions(unit, this, metadata, rows, conflict as Conflict);
        for (const row of rows) {
          // A conflict overwrites the columns that have a value now; @CreatedBy gets its own later.
          if (!(await rules.audit(row, [...rules.createdBy, ...rules.modifiedBy]))) break;
          for (const field of rules.createdBy) field.setEntityValue(row, undefined);
        }
        return withVersions(metadata, versions, upsert);
      };
      return runWrite(`upsert() on unit '${unit.name}'`, write, frameOf(this));
    },
  };
}

/** The criteria of an update whose values carry, beside a change, the version that it expects. */
function wheresToGuard(
  metadata: EntityMetadata,
  criteria: unknown,
  values: ObjectLiteral,
): ObjectLiteral[] | undefined {
  const column = metadata.versionColumn;
  const version: unknown = column?.getEntityValue(values);
  if (!column || version === undefined || typeof version === 'function') return undefined;
  if (Object.keys(values).length === 1) return undefined;

  const list: unknown[] = [criteria].flat();
  const wheres = list.map((where) =>
    typeof where === 'object' && !(where instanceof Date)
      ? (where as ObjectLiteral)
      : metadata.primaryColumns[0]!.createValueMap(where),
  );
  // TypeORM refuses empty criteria, and with the version among them the caller does the locking.
  const isEmpty = list.some((where) => where === undefined || where === null || where === '');
  const isOurs = (where: ObjectLiteral): boolean =>
    Object.keys(where).length > 0 && column.getEntityValue(where) === undefined;
  return !isEmpty && wheres.length > 0 && wheres.every(isOurs) ? wheres : undefined;
}

function withValue(object: ObjectLiteral, column: Column, value: unknown): ObjectLiteral {
  const put = (into: ObjectLiteral | undefined, [key, ...rest]: string[]): ObjectLiteral => ({
    ...into,
    [key!]: rest.length > 0 ? put(into?.[key!] as ObjectLiteral, rest) : value,
  });
  return put(object, column.propertyPath.split('.'));
}

/** TypeORM's upsert neither checks nor raises the version of a row that it overwrites. */
async function nextVersions(
  unit: Unit,
  manager: EntityManager,
  metadata: EntityMetadata,
  rows: readonly ObjectLiteral[],
  conflict: Conflict,
): Promise<Map<ObjectLiteral, unknown>> {
  const versions = new Map<ObjectLiteral, unknown>();
  if (!metadata.versionColumn) return versions;
  const paths = Array.isArray(conflict) ? conflict : conflict.conflictPaths;
  const columns = metadata.mapPropertyPathsToColumns(
    Array.isArray(paths) ? paths : Object.keys(paths),
  );
  for (const row of rows) {
    if (columns.some((column) => (column.getEntityValue(row) ?? null) === null)) continue;
    const keys = columns.map((column) => column.createValueMap(column.getEntityValue(row)));
    const where = OrmUtils.mergeDeep<ObjectLiteral>({}, ...keys);
    const [stored] = await lockVersions(unit, manager, metadata, where);
    if (!stored) continue;
    checkVersion(unit, metadata, row, stored);
    versions.set(row, Number(metadata.versionColumn.getEntityValue(stored)) + 1);
  }
  return versions;
}

/** A row that is refused must not keep a version that it never had. */
async function withVersions<T>(
  { versionColumn: column }: EntityMetadata,
  versions: ReadonlyMap<ObjectLiteral, unknown>,
  write: () => Promise<T>,
): Promise<T> {
  const before = [...versions.keys()].map((row) => [row, column!.getEntityValue(row)] as const);
  for (const [row, version] of versions) column!.setEntityValue(row, version);
  try {
    return await write();
  } catch (error) {
    for (const [row, version] of before) column!.setEntityValue(row, version);
    throw error;
  }
}
