/** Optimistic locking. TypeORM raises a version; here it is checked, in the same statement. */
import type {
  EntityManager,
  EntityMetadata,
  ObjectLiteral,
  QueryRunner,
  UpdateQueryBuilder,
} from 'typeorm';
import { frameOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { OptimisticLockError } from './errors';
import { rowKey } from './row-key';

/** For each save under way, the version that it expects of each row. */
const expectations = new WeakMap<object, Map<string, unknown>>();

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

/** Throws, unless the unit leaves versions to TypeORM. */
export function conflict(unit: Unit, { name }: EntityMetadata, version: unknown): void {
  if (!unit.host.settings.optimisticLocking) return;
  const error = new OptimisticLockError(name, version, unit.name);
  if (refusesConflicts(unit)) throw error;
  for (const listener of observers.get(unit)!) listener(error);
}

/** Several saves may share a runner at one time, but each is a write of its own. */
export function currentSave(runner: QueryRunner): object {
  return frameOf(runner.manager).write ?? runner;
}

/** Refuses an entity whose version is not the stored one. Gives whether it names a version. */
export function checkVersion(
  unit: Unit,
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  stored: ObjectLiteral,
): boolean {
  const { versionColumn } = metadata;
  const version: unknown = versionColumn!.getEntityValue(entity);
  if (version === undefined) return false;
  // One from a form is text.
  if (`${version as number}` === `${versionColumn!.getEntityValue(stored)}`) return true;
  conflict(unit, metadata, version);
  return false;
}

/** Makes the UPDATE that `save` is about to send depend on the version that it has read. */
export function expectVersion(
  unit: Unit,
  save: object,
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  stored: ObjectLiteral,
): void {
  const column = metadata.versionColumn!;
  const isChecked = checkVersion(unit, metadata, entity, stored);
  if (!refusesConflicts(unit)) return;
  // TypeORM would take '1' for a change of 1, and store it instead of raising it.
  if (isChecked) column.setEntityValue(entity, column.getEntityValue(stored));
  const expected = expectations.get(save) ?? new Map<string, unknown>();
  expected.set(rowKey(metadata, stored), isChecked ? column.getEntityValue(stored, true) : null);
  expectations.set(save, expected);
}

/** A save updates each row through a builder that names the entity and calls no listeners. */
export function guardUpdate(
  unit: Unit,
  runner: QueryRunner,
  builder: UpdateQueryBuilder<ObjectLiteral>,
): UpdateQueryBuilder<ObjectLiteral> {
  const expected = expectations.get(currentSave(runner));
  if (!expected) return builder;
  const execute = builder.execute.bind(builder);
  builder.execute = async () => {
    const { mainAlias, whereEntities, callListeners } = builder.expressionMap;
    if (callListeners || whereEntities.length !== 1) return execute();
    const { metadata } = mainAlias!;
    const expectedVersion = expected.get(rowKey(metadata, whereEntities[0]!)) ?? null;
    if (expectedVersion === null) return execute();
    const column = builder.escape(metadata.versionColumn!.databaseName);
    builder.andWhere(`${column} = :expectedVersion`, { expectedVersion });
    const result = await execute();
    if (result.affected !== 0) return result;
    throw new OptimisticLockError(metadata.name, expectedVersion, unit.name);
  };
  return builder;
}

/** The keys and versions of the rows that match, locked until the transaction ends. */
export function lockVersions(
  unit: Unit,
  manager: EntityManager,
  { target, primaryColumns, versionColumn }: EntityMetadata,
  where: ObjectLiteral | ObjectLiteral[],
): Promise<ObjectLiteral[]> {
  const builder = manager
    .createQueryBuilder<ObjectLiteral>(target, 'e')
    .select([...primaryColumns, versionColumn!].map(({ propertyPath }) => `e.${propertyPath}`))
    .withDeleted()
    .where(where)
    .cache(false)
    .callListeners(false);
  if (frameOf(manager).level) unit.dialect.querySql.lock(builder, 'pessimistic_write');
  return builder.getMany();
}
