/**
 * TypeORM's save stores each relation that an object holds, and follows its cascades. A managed
 * object holds whatever any query has loaded, perhaps filtered or long ago. So while it is saved,
 * TypeORM's metadata shows only what the application has changed. Listeners see the object itself.
 */
import type { ObjectLiteral } from 'typeorm';
import { shared } from '../base/shared';
import type { Relation } from '../entity/relations';
import type { Layout } from './layout';

/** By the path of each relation: what to show for its value. */
export type Mask = ReadonlyMap<string, (value: unknown) => unknown>;

const masks = shared('masks', () => new WeakMap<object, Mask>());

/** Gives a function that takes the mask off. */
export function wear(entity: ObjectLiteral, { relations }: Layout, mask: Mask): () => void {
  for (const { relation } of relations) heedMasks(relation!);
  const before = masks.get(entity);
  masks.set(entity, mask);
  return () => void (before ? masks.set(entity, before) : masks.delete(entity));
}

function heedMasks(relation: Relation): void {
  if (Object.hasOwn(relation, 'getEntityValue')) return;
  const unmasked = relation.getEntityValue.bind(relation);
  const value: Relation['getEntityValue'] = (entity, ...rest): unknown => {
    const show = masks.get(entity)?.get(relation.propertyPath);
    return show ? show(unmasked(entity)) : unmasked(entity, ...rest);
  };
  Object.defineProperty(relation, 'getEntityValue', { value, writable: true, configurable: true });
}
