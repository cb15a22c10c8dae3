/** Makes the entities of query builders and lazy relations managed. */
import type { DataSource, ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import { toPromise } from '../base/maybe-promise';
import { defineMethods, overrideMethods } from '../base/override';
import { relatedTo } from '../entity/relations';
import { UNMANAGED } from '../entity/stored';
import { passesThrough } from '../query/as-shipped';
import { isToMany } from '../query/property-path';
import { routeOf } from '../seam/lookup';
import { persistence } from '../transaction/contexts';
import type { Unit } from '../unit/unit';
import { Access, type Read } from './access';
import type { Adoption } from './adoption';
import { lazyEntries, NEVER } from './entry';
import { Layout } from './layout';
import { shootLinks } from './shot';

type Builder = SelectQueryBuilder<ObjectLiteral>;
type Method<Result> = (this: unknown, ...args: unknown[]) => Result;

interface Loaded {
  readonly entities: ObjectLiteral[];
}

/** The step that all of a builder's ways to entities share. */
const STEP = 'executeEntitiesAndRawResults';

/** Gives a function that takes it off again. */
export function manageBuilders(unit: Unit): () => void {
  const { dataSource } = unit;
  const prototypes = new WeakMap<object, object>();
  const own = Object.hasOwn(dataSource, 'createQueryBuilder') && methodOf(dataSource);
  const inherited = (): Method<Builder> =>
    own || methodOf(Object.getPrototypeOf(dataSource) as DataSource);
  function createQueryBuilder(this: unknown, ...args: unknown[]): Builder {
    const builder = inherited().apply(this, args);
    const base = Object.getPrototypeOf(builder) as Builder;
    // A test's mock may give any object.
    if (!(STEP in base)) return builder;
    if (!prototypes.has(base)) prototypes.set(base, managedForm(unit, base));
    return Object.setPrototypeOf(builder, prototypes.get(base)!) as Builder;
  }
  passesThrough(createQueryBuilder, inherited);
  const restoreBuilders = overrideMethods(dataSource, { createQueryBuilder });
  const restoreLazy = manageLazyRelations(unit);
  return () => (restoreBuilders(), restoreLazy());
}

function methodOf(holder: DataSource): Method<Builder> {
  return Reflect.get(holder, 'createQueryBuilder') as Method<Builder>;
}

/** A subclass, since a builder makes its clones with its own constructor. */
function managedForm(unit: Unit, base: Builder): object {
  const Base = base.constructor as typeof SelectQueryBuilder<ObjectLiteral>;
  const { prototype } = { [Base.name]: class extends Base {} }[Base.name]!;
  defineMethods(prototype, {
    [STEP](this: Builder, runner: QueryRunner): Promise<Loaded> {
      const load = (): Promise<Loaded> =>
        (Reflect.get(base, STEP) as Method<Promise<Loaded>>).call(this, runner);
      const access = accessOn(unit, runner);
      const read = access && readOf(this);
      if (!read) return load();
      const adopt = (loaded: Loaded, adoption: Adoption): Loaded => {
        if (read.isPartial) forgetUnselected(this, loaded.entities);
        adoption.adoptAll(read.metadata, loaded.entities);
        return loaded;
      };
      return toPromise(() => access.read(read, load, adopt));
    },
  });
  return prototype;
}

function accessOn(unit: Unit, runner: QueryRunner | undefined): Access | undefined {
  return persistence.isUsed ? Access.in(unit, routeOf(runner)?.frame() ?? unit.frame()) : undefined;
}

/** Absent for the reads with which a write checks or completes itself. */
function readOf({ expressionMap }: Builder): Read | undefined {
  const { mainAlias, options, selects, joinAttributes, lockMode, withDeleted } = expressionMap;
  if (!mainAlias?.hasMetadata || options.includes('create-pojo') || options.includes(UNMANAGED))
    return undefined;
  const names = new Set(selects.map(({ selection }) => selection));
  const isPartial = expressionMap.aliases.some(
    ({ name }) => !names.has(name) && [...names].some((one) => one.startsWith(`${name}.`)),
  );
  const isNarrowed =
    joinAttributes.some(({ isSelected }) => isSelected) &&
    (expressionMap.wheres.length > 0 ||
      expressionMap.limit !== undefined ||
      expressionMap.offset !== undefined ||
      joinAttributes.some(({ condition, direction }) => condition || direction === 'INNER'));
  return {
    metadata: mainAlias.metadata,
    isPartial,
    isCached: expressionMap.cache,
    mapsEntities: joinAttributes.some(({ mapToProperty }) => mapToProperty),
    isFiltered: isNarrowed || withDeleted || expressionMap.relationIdAttributes.length > 0,
    isLocking: lockMode !== undefined && lockMode !== 'optimistic',
  };
}

/** What a constructor has put into a column that was not selected would pass for the row's value. */
export function forgetUnselected(
  builder: Builder,
  entities: readonly ObjectLiteral[],
  alias = builder.alias,
): void {
  const { expressionMap } = builder;
  const names = new Set(expressionMap.selects.map(({ selection }) => selection));
  const { metadata } = expressionMap.findAliasByName(alias);
  for (const entity of names.has(alias) ? [] : entities) {
    for (const property of Layout.of(metadata, entity).columns) {
      const { isPrimary, propertyPath } = property.column!;
      if (isPrimary || names.has(`${alias}.${propertyPath}`)) continue;
      if (property.get(entity) !== undefined) property.set(entity, undefined);
    }
  }
  for (const { parentAlias, relation, alias: inner } of expressionMap.joinAttributes) {
    if (parentAlias !== alias || !relation) continue;
    forgetUnselected(
      builder,
      entities.flatMap((entity) => relatedTo(entity, relation)),
      inner.name,
    );
  }
}

/** TypeORM puts what it has loaded into the entity, and that is no change. */
function manageLazyRelations(unit: Unit): () => void {
  const { relationLoader } = unit.dataSource;
  const load = relationLoader.load.bind(relationLoader);
  const managed: typeof load = (relation, entity, runner, ...rest) => {
    const loading = load(relation, entity, runner, ...rest) as Promise<ObjectLiteral[]>;
    const entry = relation.isLazy && persistence.isUsed && lazyEntries.get(entity);
    if (!entry) return loading;
    const access = accessOn(unit, runner);
    return loading.then((found) => {
      const readAt = access?.rows.clock ?? NEVER;
      const { known } = entry;
      const property = entry.layout.propertyOf(relation)!;
      if (property.get(entity) !== undefined) return found;
      const stored = [...known.stored];
      stored[property.at] = shootLinks(isToMany(relation) ? found : (found[0] ?? null));
      entry.known = { ...known, stored, joinedAt: new Map(known.joinedAt).set(property, readAt) };
      access?.attachment.onRollback(access.frame, unit)?.(() => (entry.known = known));
      return found;
    });
  };
  return overrideMethods(relationLoader, { load: managed });
}
