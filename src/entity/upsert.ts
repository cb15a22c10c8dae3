/** TypeORM's upsert overwrites the columns that have a value, and neither checks nor raises a version. */
import { isDeepStrictEqual } from 'node:util';
import type { EntityManager, EntityMetadata, InsertResult, ObjectLiteral } from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import { frameOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { Journal } from './journal';
import { rowKey } from './row-key';
import { EntityRules } from './rules';
import { storedRows } from './stored';
import {
  checkVersion,
  lockVersions,
  quietUpdate,
  refusesConflicts,
  setFromRow,
  setVersion,
  versionOf,
} from './versions';

export interface Upsert {
  readonly unit: Unit;
  readonly manager: EntityManager;
  readonly metadata: EntityMetadata;
  readonly rows: readonly ObjectLiteral[];
  readonly options: {
    readonly conflictPaths: string[] | Record<string, unknown>;
    readonly indexPredicate?: string;
    readonly skipUpdateIfNoValuesChanged?: boolean;
  };
  readonly send: () => Promise<InsertResult>;
}

/** A row of the upsert, and the stored one that it is going to overwrite. */
interface Match {
  readonly row: ObjectLiteral;
  readonly stored: ObjectLiteral;
}

/** A lock does not keep out its own transaction, so that notes the versions it is overwriting. */
const underWay = new WeakMap<object, Set<string>>();

/** Runs in a transaction. */
export async function upsertWithRules(upsert: Upsert): Promise<InsertResult> {
  const { unit, manager, metadata, rows, options } = upsert;
  const rules = EntityRules.of(unit, metadata);
  const frame = frameOf(manager);
  const journal = new Journal(unit, frame);
  const isVersioned = !!metadata.versionColumn && refusesConflicts(unit);
  const maySkip = !!options.skipUpdateIfNoValuesChanged;
  const transaction = frame.level?.transaction ?? manager.queryRunner!;
  const claims = underWay.get(transaction) ?? new Set<string>();
  underWay.set(transaction, claims);
  // A version that is given as SQL is the caller's business.
  const checked = rows.filter(
    (row) => typeof metadata.versionColumn?.getEntityValue(row) !== 'function',
  );
  const ownClaims: string[] = [];
  const claim = (row: ObjectLiteral): void => {
    const version: unknown = metadata.versionColumn!.getEntityValue(row);
    if (version === undefined) return;
    const key = unit.name + rowKey(metadata, row, [...keysOf(upsert), metadata.versionColumn!]);
    if (claims.has(key)) throw new OptimisticLockError(metadata.name, version, unit.name);
    claims.add(key);
    ownClaims.push(key);
  };

  try {
    const user = rules.auditFields.length > 0 ? await rules.currentUser() : undefined;
    for (const row of user === undefined ? [] : rows) {
      // What is left empty until the insert's event is not among the overwritten columns.
      rules.fill(row, journal, rules.createdBy, undefined);
      rules.fill(row, journal, rules.modifiedBy, maySkip ? undefined : user);
    }
    const matches: Match[] = [];
    for (const row of isVersioned || (maySkip && user !== undefined) ? checked : []) {
      if (keysOf(upsert).some((key) => (key.getEntityValue(row) ?? null) === null)) continue;
      if (isVersioned) claim(row);
      const stored = await lockOverwritten(upsert, row);
      if (!stored) continue;
      matches.push({ row, stored });
      if (!isVersioned) continue;
      checkVersion(unit, metadata, row, stored);
      raise(upsert, journal, { row, stored }, maySkip ? 0 : 1);
    }
    return await (maySkip
      ? sendAndComplete({ ...upsert, rows: checked }, journal, matches, isVersioned, user)
      : upsert.send());
  } catch (error) {
    // A row that is refused must not keep a version that it never had. Else a rollback follows.
    if (!frame.write?.mayHaveChanged) journal.undo();
    throw error;
  } finally {
    for (const key of ownClaims) claims.delete(key);
  }
}

/** A new version or name would be a change in itself, so they follow for the rows that did change. */
async function sendAndComplete(
  upsert: Upsert,
  journal: Journal,
  matches: Match[],
  isVersioned: boolean,
  user: unknown,
): Promise<InsertResult> {
  const { unit, manager, metadata, rows } = upsert;
  const columns = metadata.columns.filter(({ isVirtualProperty }) => !isVirtualProperty);
  const read = (stored: ObjectLiteral): Promise<unknown> =>
    storedRows(manager, metadata, columns).whereInIds(metadata.getEntityIdMap(stored)).getRawOne();
  const before: unknown[] = [];
  for (const { stored } of matches) before.push(await read(stored));
  const sent = isVersioned ? rows.map((row) => versionOf(metadata, row) ?? 1) : [];
  const result = await upsert.send();
  // TypeORM hands out the returned rows by position, though a skipped one returns none.
  sent.forEach((version, at) => {
    const row = rows[at]!;
    if (versionOf(metadata, row) !== version)
      journal.record(metadata, row, () => setVersion(unit, metadata, row, version));
  });

  for (const [at, match] of matches.entries()) {
    const after = await read(match.stored);
    if (isDeepStrictEqual(after, before[at])) continue;
    // A conflict on other columns overwrites the primary key, too.
    const stored = after ? match.stored : await lockOverwritten(upsert, match.row);
    if (!stored) continue;
    const values = {};
    const { modifiedBy } = EntityRules.of(unit, metadata);
    if (user !== undefined) for (const field of modifiedBy) field.setEntityValue(values, user);
    if (!isVersioned && Object.keys(values).length === 0) continue;
    if (metadata.versionColumn)
      setFromRow(unit, metadata.versionColumn, values, isVersioned ? 1 : 0);
    await quietUpdate(unit, manager, metadata, metadata.getEntityIdMap(stored)!, values).execute();
    if (isVersioned) raise(upsert, journal, match, 1);
  }
  return result;
}

function raise(
  { unit, metadata }: Upsert,
  journal: Journal,
  { row, stored }: Match,
  step: 0 | 1,
): void {
  const version = (versionOf(metadata, stored) ?? 0) + step;
  journal.record(metadata, row, () => setVersion(unit, metadata, row, version, stored));
}

function keysOf({ metadata, options: { conflictPaths } }: Upsert): EntityMetadata['columns'] {
  return metadata.mapPropertyPathsToColumns(
    Array.isArray(conflictPaths) ? conflictPaths : Object.keys(conflictPaths),
  );
}

/** With a partial index, two rows conflict only if both are in it. */
async function lockOverwritten(
  upsert: Upsert,
  row: ObjectLiteral,
): Promise<ObjectLiteral | undefined> {
  const { unit, manager, metadata } = upsert;
  const { indexPredicate } = upsert.options;
  const where = keysOf(upsert).map((key) => key.createValueMap(key.getEntityValue(row)));
  // A predicate may name the table.
  const alias = indexPredicate ? metadata.tableName : undefined;
  const builder = lockVersions(unit, manager, metadata, OrmUtils.mergeDeep({}, ...where), alias);
  if (!indexPredicate) return (await builder.getMany())[0];

  const { driver } = unit.dataSource;
  const named = metadata.columns.filter(
    (column) =>
      !column.isVirtualProperty &&
      indexPredicate.toLowerCase().includes(column.databaseName.toLowerCase()),
  );
  const proposed = named.map((column, at) => {
    const name = driver.escape(column.databaseName);
    const given: unknown = column.getEntityValue(row);
    let sql = `:proposed${at}`;
    if (typeof given === 'function') sql = (given as () => string)();
    else if (given !== undefined)
      builder.setParameter(`proposed${at}`, driver.preparePersistentValue(given, column));
    else if (column.isGenerated || column.asExpression || column.isVersion) sql = name;
    else sql = driver.normalizeDefault(column) ?? 'NULL';
    // The branch that is never taken gives the value its column's type.
    return `CASE WHEN 1 = 0 THEN ${name} ELSE ${sql} END AS ${name}`;
  });
  builder.andWhere(`(${indexPredicate})`);
  if (proposed.length > 0) {
    const from = `(SELECT ${proposed.join(', ')}) ${driver.escape(builder.alias)}`;
    builder.andWhere(`EXISTS (SELECT 1 FROM ${from} WHERE ${indexPredicate})`);
  }
  return (await builder.getMany())[0];
}
