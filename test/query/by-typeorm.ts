/** What a repository's finder should give, worked out with plain TypeORM in steps that are simple. */
import { In, type EntityManager, type FindManyOptions } from 'typeorm';
import type { Class } from './classes';
import { fieldsOf, keysOf, linksOf, type Type } from './model';
import { getAt, nested, setAt } from './paths';
import type { Meaning } from './repository-calls';

const isRanged = ({ limit, offset, gives }: Meaning) =>
  limit !== undefined || offset !== undefined || gives === 'stream';

/** For the entities, whole, but for which of them are wanted. */
export function loadingOptions(type: Type, meaning: Meaning): FindManyOptions {
  const order = structuredClone(meaning.sort) ?? nested(Object.entries(type.orderBy ?? {}));
  // The key breaks ties where it matters which entities are read.
  if (isRanged(meaning))
    for (const { path } of keysOf(type)) setAt(order, path, getAt(order, path) ?? 'ASC');
  const relations = withEager(type, meaning.relations);
  return { order, relations, withDeleted: meaning.withDeleted, loadEagerRelations: false };
}

/** The condition picks the entities and no more, and the range counts them. */
export async function readByTypeorm(
  manager: EntityManager,
  target: Class,
  type: Type,
  meaning: Meaning,
) {
  const { where, gives, offset = 0, limit = Infinity } = meaning;
  const options = loadingOptions(type, meaning);
  const rows = await manager
    .createQueryBuilder(target, 'found')
    .setFindOptions({ ...options, relations: undefined, where })
    .select('found.label', 'label')
    .getRawMany();
  const all = [...new Set(rows.map(({ label }) => label))];
  const wanted = gives === 'count' ? [] : all.slice(offset, offset + limit);
  const entities = await manager.find(target, { ...options, where: { label: In(wanted) } });
  return { entities, total: gives === 'page' || gives === 'count' ? all.length : undefined };
}

/** Below a relation that is named, TypeORM loads eager ones one level deep. Repositories go on. */
function withEager(type: Type, relations: any): object {
  return nested(
    [...linksOf(type), ...type.children.flatMap(({ links }) => links)]
      .filter(({ path, loading }) => loading === 'eager' || getAt(relations, path))
      .map(({ path, target }) => [path, withEager(target, getAt(relations, path))]),
  );
}

/** Removes the columns that `select` leaves out, and what a constructor has put in their place. */
export function narrow(type: Type, entity: any, select: any) {
  const family = [type, ...type.children];
  const links = family.flatMap(linksOf);
  for (const field of family.flatMap(fieldsOf)) {
    const isNeeded = links.some(
      ({ hasRelationId, join }) => hasRelationId && join?.field === field,
    );
    const isLoaded = select ? getAt(select, field.path) || isNeeded : field.role !== 'hidden';
    if (!isLoaded) removeAt(entity, field.path.split('.'));
  }
  for (const { path, target, loading } of links) {
    const related = getAt(entity, loading === 'lazy' ? `__${path}__` : path) ?? [];
    for (const each of [related].flat()) narrow(target, each, getAt(select, path));
  }
}

/** An embedded is there only if something was loaded into it. */
function removeAt(holder: any, [step, ...rest]: string[]) {
  if (rest.length > 0 && holder[step]) removeAt(holder[step], rest);
  if (rest.length === 0 || Object.keys(holder[step] ?? {}).every((name) => name === 'loads'))
    delete holder[step];
}
