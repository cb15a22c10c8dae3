/** The arguments of a save, and whether it needs watching, which slows it. */
import { InstanceChecker } from 'typeorm';
import type { EntityMetadata, EntityTarget, ObjectLiteral, SaveOptions } from 'typeorm';
import { isObject } from '../base/objects';
import type { Unit } from '../unit/unit';
import type { Operation } from './relations';
import { EntityRules } from './rules';
import { MANY } from './save-many';

export interface Call {
  readonly target: EntityTarget<ObjectLiteral> | undefined;
  readonly entities: readonly ObjectLiteral[];
  /** The entity, or the array of them. */
  readonly given?: unknown;
  readonly options?: unknown;
  readonly hasListeners: boolean;
  readonly isMany?: boolean;
}

export function callOf(args: unknown[]): Call {
  const [first] = args;
  const hasTarget =
    args.length > 1 && (typeof first !== 'object' || InstanceChecker.isEntitySchema(first));
  const [given, options] = hasTarget ? args.slice(1) : args;
  return {
    target: hasTarget ? (first as EntityTarget<ObjectLiteral>) : undefined,
    entities: Array.isArray(given) ? (given as ObjectLiteral[]) : [given as ObjectLiteral],
    given,
    options,
    hasListeners: (options as SaveOptions | undefined)?.listeners !== false,
    isMany: options === MANY,
  };
}

/** Whether TypeORM's events tell all that the rules and the journal need to know. */
export function isToldByEvents(unit: Unit, operation: Operation, call: Call): boolean {
  const { dataSource } = unit;
  const { target, entities, hasListeners } = call;
  const isTold = (entity: unknown): boolean => {
    if (!isObject(entity) || !dataSource.hasMetadata(target ?? entity.constructor)) return false;
    const base = dataSource.getMetadata(target ?? entity.constructor);
    const metadata = base.findInheritanceMetadata(entity);
    if (metadata.versionColumn) return false;
    // A watched save reads such a row with a compiled statement, which more than pays for it.
    if (metadata.relations.every((relation) => relation.getEntityValue(entity) === undefined))
      return entities.length > 1 || !metadata.hasId(entity);
    return operation === 'save' && dataSource.subscribers.length === 0 && writesPlainly(unit, base);
  };
  return hasListeners && entities.every(isTold);
}

const verdicts = new WeakMap<EntityRules, boolean>();

/** Whether no table that a save may write has a version, a rule, or a way to change unannounced. */
function writesPlainly(unit: Unit, root: EntityMetadata): boolean {
  const rules = EntityRules.of(unit, root);
  const known = verdicts.get(rules);
  if (known !== undefined) return known;
  const written = new Set([root]);
  for (const { relations, childEntityMetadatas } of written) {
    for (const child of childEntityMetadatas) written.add(child);
    for (const relation of relations) {
      if (relation.isCascadeInsert || relation.isCascadeUpdate || !relation.isWithJoinColumn)
        written.add(relation.inverseEntityMetadata);
    }
  }
  const isPlain = [...written].every(
    (metadata) =>
      !metadata.versionColumn &&
      !metadata.treeType &&
      metadata.listeners.length + metadata.relationIds.length === 0 &&
      !EntityRules.of(unit, metadata).needsPreparing,
  );
  verdicts.set(rules, isPlain);
  return isPlain;
}
