import type { EntityManager } from 'typeorm';
import type { Unit } from '../unit/unit';
import { buildsAsShipped } from './as-shipped';
import { keepVariant } from './compiled';

interface Kept {
  readonly isCurrent: boolean;
}

const MAX_SHAPES = 1000;
const caches = new WeakMap<Unit, Map<string, Kept | null>>();
const owners = new WeakMap<object, Owner>();
let lastId = 0;

class Owner {
  readonly id = ++lastId;
  /** Most ask for the same shape as before, which then needs no name and no search. */
  last: { readonly unit: Unit; readonly key: string; readonly kept: Kept | null } | undefined;
}

/**
 * What `compile` has given for this `holder` and `key`, out of the unit's bounded cache. Absent where
 * the read must go through TypeORM's builder.
 */
export function compiledFor<T extends Kept>(
  unit: Unit,
  manager: EntityManager,
  holder: object,
  key: string | undefined,
  compile: () => T | undefined,
): T | undefined {
  if (key === undefined || !compiles(unit) || !buildsAsShipped(unit.dataSource, manager))
    return undefined;
  let owner = owners.get(holder);
  if (!owner) owners.set(holder, (owner = new Owner()));
  const { last } = owner;
  if (last?.unit === unit && last.key === key && last.kept?.isCurrent !== false)
    return (last.kept as T | null) ?? undefined;

  if (!caches.has(unit)) caches.set(unit, new Map());
  const cache = caches.get(unit)!;
  const name = `${owner.id} ${key}`;
  let kept = cache.get(name);
  if (kept === undefined || kept?.isCurrent === false)
    kept = keepVariant(cache, name, compile() ?? null, MAX_SHAPES);
  owner.last = { unit, key, kept };
  return (kept as T | null) ?? undefined;
}

export function compiles({ host, dataSource }: Unit): boolean {
  const { cache } = dataSource.options;
  const isCached = typeof cache === 'object' && cache.alwaysEnabled;
  return host.settings.compiledQueries && !isCached;
}
