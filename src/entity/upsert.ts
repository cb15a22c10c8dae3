/** TypeORM's upsert overwrites the columns that have a value, and neither checks nor raises a version. */
import type { EntityManager, EntityMetadata, InsertResult, ObjectLiteral } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import { frameOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { rowKey } from './row-key';
import { EntityRules } from './rules';
import { checkVersion, lockVersions, refusesConflicts } from './versions';

export interface Upsert {
  readonly unit: Unit;
  readonly manager: EntityManager;
  readonly metadata: EntityMetadata;
  readonly rows: readonly ObjectLiteral[];
  /** The properties on which rows conflict. */
  readonly paths: string[] | Record<string, unknown>;
  readonly send: () => Promise<InsertResult>;
}

/** A lock does not keep out its own transaction, so that notes the versions it is overwriting. */
const underWay = new WeakMap<object, Set<string>>();

/** Runs in a transaction. */
export async function upsertWithRules(upsert: Upsert): Promise<InsertResult> {
  const { unit, manager, metadata, rows } = upsert;
  const rules = EntityRules.of(unit, metadata);
  for (const row of rows) {
    rules.restoreOnRollback(frameOf(manager), row, 'update');
    // Left empty until the insert's event, @CreatedBy is not among the overwritten columns.
    if (!(await rules.audit(row, rules.auditFields))) continue;
    for (const field of rules.createdBy) field.setEntityValue(row, undefined);
  }
  return metadata.versionColumn && refusesConflicts(unit)
    ? upsertAtVersions(upsert)
    : upsert.send();
}

async function upsertAtVersions({
  unit,
  manager,
  metadata,
  rows,
  paths,
  send,
}: Upsert): Promise<InsertResult> {
  const column = metadata.versionColumn!;
  const keys = metadata.mapPropertyPathsToColumns(
    Array.isArray(paths) ? paths : Object.keys(paths),
  );
  const { transaction } = frameOf(manager).level!;
  const claims = underWay.get(transaction) ?? new Set<string>();
  underWay.set(transaction, claims);
  const ownClaims: string[] = [];
  const versions = rows.map((row): unknown => column.getEntityValue(row));
  try {
    for (const [index, row] of rows.entries()) {
      if (keys.some((key) => (key.getEntityValue(row) ?? null) === null)) continue;
      if (versions[index] !== undefined) {
        const claim = unit.name + rowKey(metadata, row, [...keys, column]);
        if (claims.has(claim))
          throw new OptimisticLockError(metadata.name, versions[index], unit.name);
        claims.add(claim);
        ownClaims.push(claim);
      }
      const where = keys.map((key) => key.createValueMap(key.getEntityValue(row)));
      const [stored] = await lockVersions(
        unit,
        manager,
        metadata,
        OrmUtils.mergeDeep({}, ...where),
      );
      if (!stored) continue;
      checkVersion(unit, metadata, row, stored);
      column.setEntityValue(row, Number(column.getEntityValue(stored)) + 1);
    }
    return await send();
  } catch (error) {
    // A row that is refused must not keep a version that it never had.
    rows.forEach((row, index) => column.setEntityValue(row, versions[index]));
    throw error;
  } finally {
    for (const claim of ownClaims) claims.delete(claim);
  }
}
