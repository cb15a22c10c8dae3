/** What a save reaches through relations, and which links it changes. */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import { rowKey } from './row-key';

export type Relation = EntityMetadata['relations'][number];
export type Operation = 'save' | 'remove' | 'softRemove' | 'recover';

export interface Reached {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  /** Its relations that the save fills in, because their other side holds it. */
  readonly filled: Relation[];
}

const CASCADES: Record<Operation, (relation: Relation) => boolean> = {
  save: (relation) => relation.isCascadeInsert || relation.isCascadeUpdate,
  remove: (relation) => relation.isCascadeRemove,
  softRemove: (relation) => relation.isCascadeSoftRemove,
  recover: (relation) => relation.isCascadeRecover,
};

/** The roots and all that they cascade to, in the order in which TypeORM finds them. */
export function reach(operation: Operation, roots: readonly Reached[]): Map<object, Reached> {
  const all = new Map<object, Reached>(roots.map((root) => [root.entity, root]));
  const visit = ({ metadata, entity }: Reached): void => {
    for (const relation of metadata.relations.filter(CASCADES[operation])) {
      for (const other of relatedTo(entity, relation)) {
        if (all.has(other)) continue;
        const found = relation.inverseEntityMetadata.findInheritanceMetadata(other);
        all.set(other, { metadata: found, entity: other, filled: [] });
        visit(all.get(other)!);
      }
    }
  };
  roots.forEach(visit);
  for (const { metadata, entity } of all.values()) {
    for (const relation of metadata.relations) {
      const { inverseRelation, persistenceEnabled } = relation;
      if (!inverseRelation || !persistenceEnabled) continue;
      for (const other of relatedTo(entity, relation)) all.get(other)?.filled.push(inverseRelation);
    }
  }
  return all;
}

/** Whether a save of `entity` changes the links of a relation that has no column in its row. */
export function changesLinks(
  relation: Relation,
  entity: ObjectLiteral,
  stored: ObjectLiteral,
): boolean {
  if (!relation.persistenceEnabled || relation.isWithJoinColumn) return false;
  if (relation.getEntityValue(entity) === undefined) return false;
  const other = relation.inverseEntityMetadata;
  const keysOf = (holder: ObjectLiteral): Set<string> => {
    const linked = relatedTo(holder, relation).filter(
      (e) => relation.isCascadeInsert || other.hasId(e),
    );
    return new Set(linked.map((e) => rowKey(other, e)));
  };
  const [given, found] = [keysOf(entity), keysOf(stored)];
  return given.size !== found.size || [...given].some((key) => !found.has(key));
}

export function writesOtherRows(relation: Relation): boolean {
  return relation.persistenceEnabled && (relation.isOneToMany || relation.isOneToOneNotOwner);
}

export function relatedTo(entity: ObjectLiteral, relation: Relation): ObjectLiteral[] {
  const value: unknown = relation.getEntityValue(entity);
  return (Array.isArray(value) ? value : [value]).filter(isObject);
}
