import type { EntityManager } from 'typeorm';
import type { Unit } from '../unit/unit';
import { buildsAsShipped } from './as-shipped';
import { keepVariant } from './compiled';

const MAX_SHAPES = 1000;
const caches = new WeakMap<Unit, Map<string, { readonly isCurrent: boolean } | null>>();
const ids = new WeakMap<object, number>();
let lastId = 0;

/**
 * What `compile` has given for this `owner` and `key`, out of the unit's bounded cache. Absent where
 * the read must go through TypeORM's builder.
 */
export function compiledFor<T extends { readonly isCurrent: boolean }>(
  unit: Unit,
  manager: EntityManager,
  [owner, key]: readonly [object, string | undefined],
  compile: () => T | undefined,
): T | undefined {
  if (key === undefined || !compiles(unit) || !buildsAsShipped(unit.dataSource, manager))
    return undefined;
  if (!caches.has(unit)) caches.set(unit, new Map());
  if (!ids.has(owner)) ids.set(owner, ++lastId);
  const cache = caches.get(unit)!;
  const name = `${ids.get(owner)} ${key}`;
  const known = cache.get(name) as T | null | undefined;
  if (known === null || known?.isCurrent) return known ?? undefined;
  const compiled = compile();
  keepVariant(cache, name, compiled ?? null, MAX_SHAPES);
  return compiled;
}

export function compiles({ host, dataSource }: Unit): boolean {
  const { cache } = dataSource.options;
  const isCached = typeof cache === 'object' && cache.alwaysEnabled;
  return host.settings.compiledQueries && !isCached;
}
