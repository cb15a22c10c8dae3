import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { rowKey } from '../entity/row-key';
import { Access } from '../managed/access';
import { batches } from '../query/batches';
import { isToMany } from '../query/property-path';
import type { Search } from '../query/select';

export async function removeMatching(search: Search): Promise<number> {
  const { manager } = search;
  const { metadata, unit } = search.table;
  let count = 0;
  for await (const batch of batches(search)) {
    const seen = new Map(batch.map((entity) => [rowKey(metadata, entity), entity]));
    const load = async (): Promise<void> => {
      for (const entity of batch) await loadCascades(manager, metadata, entity, seen);
    };
    await (Access.of(unit, manager)?.apart(load) ?? load());
    // TypeORM 0.3 cascades no removal, so it is given them all, if it can tell them by their class.
    const all = [...seen.values()];
    const haveClasses = all.every((entity) => entity.constructor !== Object);
    await (haveClasses ? manager.remove(all) : manager.remove(metadata.target, batch));
    count += batch.length;
  }
  return count;
}

/** TypeORM cascades a removal only to the related entities that are loaded. */
async function loadCascades(
  manager: EntityManager,
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  seen: Map<string, ObjectLiteral>,
): Promise<void> {
  const { relations, target } = metadata.findInheritanceMetadata(entity);
  for (const relation of relations.filter(({ isCascadeRemove }) => isCascadeRemove)) {
    const { inverseEntityMetadata: related, propertyPath } = relation;
    const builder = manager.createQueryBuilder().relation(target, propertyPath).of(entity);
    const loaded: ObjectLiteral[] = [];
    for (const other of await builder.loadMany<ObjectLiteral>()) {
      const key = rowKey(related, other);
      const isNew = !seen.has(key);
      if (isNew) seen.set(key, other);
      loaded.push(seen.get(key)!);
      if (isNew) await loadCascades(manager, related, other, seen);
    }
    relation.setEntityValue(entity, isToMany(relation) ? loaded : (loaded[0] ?? null));
  }
}
