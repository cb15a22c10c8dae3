/** Puts criteria on TypeORM's query builder, which knows tables, joins and soft deletes. */
import { InstanceChecker } from 'typeorm';
import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { isPlain } from '../base/objects';
import type { Relation } from '../entity/relations';
import { UNMANAGED } from '../entity/stored';
import { columnRef, conditionsOf, isOnDeleteDate, type RefOf } from './conditions';
import type { Criteria, Ordering, Where } from './criteria';
import { QueryArgumentError } from './errors';
import type { Load } from './load';
import { foreignKeyOf, isToMany, pathTo, routeOf } from './property-path';
import { relatedLock, type Reading } from './reading';
import { hasRequired } from './required';
import type { Table } from './table';
import { rerun, type Builder } from './template';

/** Which of the matching rows are wanted, and in what order. */
export interface Window {
  readonly order: readonly Ordering[];
  readonly limit?: number;
  readonly offset?: number;
  /** One more condition, with its parameters. */
  readonly from?: (refOf: RefOf) => [string, ObjectLiteral];
}

/** One run of a query. */
export interface Search {
  readonly table: Table;
  readonly manager: EntityManager;
  readonly criteria: Criteria;
  readonly values: readonly unknown[];
  readonly reading: Reading;
}

/**
 * A builder that has one row for each entity, until relations are loaded. It starts with one of
 * `entities`, `entitiesAt`, `only` and `readable`.
 */
export class Select {
  readonly builder: Builder;
  readonly #joins = new Map<string, string>();

  constructor(
    private readonly search: Search,
    private readonly alias = aliasFor(search, 'e'),
  ) {
    const { manager, table } = search;
    this.builder = manager.createQueryBuilder<ObjectLiteral>(table.metadata.target, alias);
    // A stream stays so, and a finder hands over its entities itself.
    this.builder.setOption(UNMANAGED);
  }

  /** Joins what the path goes through, in a way that drops no row. */
  readonly refOf: RefOf = (path, deleted) => {
    const { relations, column } = foreignKeyOf(path);
    const alias = relations.reduce(
      (from, relation, at) =>
        this.#join(from, relation, deleted?.has(routeOf(relations.slice(0, at + 1)))),
      this.alias,
    );
    return columnRef(this.search.table, this.builder.escape(alias), column);
  };

  /** Selects the matching entities, with their relations. */
  entities(window: Window): this {
    const { table, reading } = this.search;
    if (this.#joinsAfterLimit(window)) return this.#pageFirst(window);
    if (window.limit === undefined || !(reading.load ?? table).joinsMany)
      return this.readable(true).within(window).locked();
    // A limit would count joined rows.
    const page = new Select(this.search, 'p').readable().within(window);
    const from: Window['from'] = (refOf) => [page.containsKey(refOf), page.builder.getParameters()];
    return this.entitiesAt({ order: window.order, from });
  }

  /** PostgreSQL would join all the matching rows, and then sort them to find the few that are wanted. */
  #joinsAfterLimit({ limit, order }: Window): boolean {
    const { table, reading } = this.search;
    const { load, lock } = reading;
    const joins = load?.relations.size ?? table.metadata.eagerRelations.length;
    if (limit === undefined || joins === 0 || !table.sql.joinsBeforeLimit) return false;
    // The subquery selects every column, and the user may not be allowed to read a hidden one.
    const isWhole = !load?.columns && table.metadata.columns.every(({ isSelect }) => isSelect);
    const isOwn = ({ path }: Ordering): boolean => path.relations.length === 0;
    return isWhole && !!table.mapper && !lock && order.every(isOwn);
  }

  /** Reads the entities from a subquery that has the limit, in place of their table. */
  #pageFirst(window: Window): this {
    const { table } = this.search;
    const page = new Select(this.search, aliasFor(this.search, 'p')).readable().within(window);
    page.builder.select([...new Set(table.metadata.columns.map((c) => page.refOf(pathTo(c))))]);
    this.entitiesAt({ order: window.order });
    this.builder.expressionMap.mainAlias!.subQuery = `(${page.builder.getQuery()})`;
    this.builder.setParameters(page.builder.getParameters());
    return this;
  }

  /** Selects the entities that `window.from` names, whether they match or not. */
  entitiesAt(window: Window): this {
    this.#start(undefined, true);
    if (this.search.criteria.anyOf.flat().some(isOnDeleteDate)) reachDeleted(this.builder);
    return this.within(window);
  }

  /** Selects one expression, for a query that loads no entity. */
  only(expression: string): this {
    this.readable().builder.select(expression, 'result').setOption('disable-global-order');
    return this;
  }

  /** The matching rows that a plain find would give. */
  readable(loads = false): this {
    const { table, reading } = this.search;
    const { builder } = this.#matching(loads);
    const isJoinedByTypeorm = loads && !reading.load;
    if (isJoinedByTypeorm || builder.expressionMap.relationLoadStrategy !== 'join') return this;
    const lock = relatedLock(table, reading);
    // On MySQL the test would lock the related rows of all that it sorts, and in another order.
    if (lock && table.sql.lockClause && !reading.hasMetOrphan) return this;
    for (const test of hasRequired(table, this.alias, !!reading.withDeleted, lock))
      builder.andWhere(test);
    return this;
  }

  #matching(loads: boolean): this {
    const { builder } = this;
    const { table, criteria, values, reading } = this.search;
    const [here, apart] = partsOf(table, reading);
    const filter =
      apart && new Select(this.search, aliasFor(this.search, 'w')).#start(apart, false);
    // First, so that TypeORM gives the next parameters other names.
    if (filter) builder.setParameters(filter.builder.withDeleted().getParameters());
    this.#start(here, loads);
    if (filter) builder.andWhere(filter.containsKey(this.refOf));
    if (criteria.anyOf.length === 0) return this;

    const hidesDeleted = !reading.withDeleted && criteria.anyOf.flat().some(isOnDeleteDate);
    if (hidesDeleted) reachDeleted(builder);
    builder.andWhere(
      ...conditionsOf(table, criteria, values, {
        refOf: this.refOf,
        mayJoin: (relation) => !isToMany(relation),
        among: (where) => among(this.search, this.refOf, where),
        hidesDeleted,
      }),
    );
    return this;
  }

  within({ order, limit, offset, from }: Window): this {
    const { builder } = this;
    if (from) builder.andWhere(...from(this.refOf));
    for (const { path, direction, nulls } of order) {
      const ref = this.search.table.sql.comparable(path.column, this.refOf(path));
      if (!(ref in builder.expressionMap.orderBys)) builder.addOrderBy(ref, direction, nulls);
    }
    builder.limit(limit).offset(offset);
    return this;
  }

  locked(lock = this.search.reading.lock): this {
    if (!lock) return this;
    const { sql, unit } = this.search.table;
    sql.lock(this.builder, lock.mode);
    if (lock.onLocked && !sql.onLocked(this.builder, lock.onLocked)) {
      throw new QueryArgumentError(
        `The database of unit '${unit.name}' takes no onLocked with a '${lock.mode}' lock.`,
      );
    }
    return this;
  }

  /** The condition that a row's key is among those that this selects. */
  containsKey(refOf: RefOf): string {
    const { keys } = this.search.table;
    this.builder.select([]).setOption('disable-global-order');
    keys.forEach((key, index) => this.builder.addSelect(this.refOf(key), `k${index}`));
    // MySQL takes a limit, or the table that is being written to, only in a derived table.
    const rows = `SELECT * FROM (${this.builder.getQuery()}) ${this.builder.escape(`${this.alias}_keys`)}`;
    return `(${keys.map((key) => refOf(key)).join(', ')}) IN (${rows})`;
  }

  #start(where: Where | undefined, loads: boolean): this {
    const { load, withDeleted } = this.search.reading;
    const loadEagerRelations = loads && !load;
    this.builder.setFindOptions({ where: copyOf(where) as Where, withDeleted, loadEagerRelations });
    if (loads && load) {
      this.builder.select([]);
      this.#load(load, this.alias);
    }
    return this;
  }

  #load({ columns, relations }: Load, alias: string): void {
    this.builder.addSelect(columns?.map((column) => `${alias}.${column.propertyPath}`) ?? [alias]);
    for (const [relation, load] of relations) this.#load(load, this.#join(alias, relation));
  }

  #join(from: string, { propertyPath }: Relation, reachesDeleted = false): string {
    const withDeleted = reachesDeleted || !!this.search.reading.withDeleted;
    const key = `${from}.${propertyPath} ${withDeleted}`;
    let alias = this.#joins.get(key);
    if (alias) return alias;
    this.#joins.set(key, (alias = `${this.alias}${this.#joins.size}`));
    // TypeORM has one setting for the entity and its joins, which a join reads as it is added.
    const { expressionMap } = this.builder;
    const ofEntity = expressionMap.withDeleted;
    expressionMap.withDeleted = withDeleted;
    this.builder.leftJoin(`${from}.${propertyPath}`, alias);
    expressionMap.withDeleted = ofEntity;
    return alias;
  }
}

/** The condition that the row of `refOf` is among those that meet `where`, deleted or not. */
export function among(search: Search, refOf: RefOf, where: (refOf: RefOf) => string): string {
  const inner = new Select(search, 'm');
  inner.builder.withDeleted().where(where(inner.refOf));
  return inner.containsKey(refOf);
}

/** Takes in the deleted rows of its own entity. `withDeleted()` would reach those of a `@RelationId` too. */
function reachDeleted(builder: Builder): void {
  const { createWhereExpression } = builder as unknown as Filtering;
  (builder as unknown as Filtering).createWhereExpression = function () {
    return createWhereExpression.call(rerun(this, {}, { withDeleted: true }));
  };
}

interface Filtering {
  createWhereExpression: (this: Builder) => string;
}

/** A `Raw` in a `where` may name the alias that TypeORM's `find` gives the entity. */
function aliasFor({ table: { metadata }, reading }: Search, otherwise: string): string {
  return reading.where && /^\w{1,40}$/.test(metadata.name) ? metadata.name : otherwise;
}

/** TypeORM writes a transformer's results into the operators, and one call may build several times. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  if (typeof value !== 'object' || value === null) return value;
  // An instance of another class is a column's value.
  if (!InstanceChecker.isFindOperator(value) && !isPlain(value)) return value;
  const prototype = Object.getPrototypeOf(value) as object | null;
  const entries = Object.entries(value).map(([key, inner]) => [key, copyOf(inner)]);
  return Object.assign(Object.create(prototype) as object, Object.fromEntries(entries));
}

/** What of a `where` the statement tests itself, and what needs a subquery to repeat no row. */
function partsOf({ metadata, keys }: Table, { where, lock }: Reading): [Where?, Where?] {
  if (keys.length === 0 || !passesCollection(metadata, where)) return [where];
  if (!lock) return [undefined, where];
  // A statement that has waited for a row tests it again, but not in its subqueries.
  const [only, ...others] = [where!].flat();
  if (others.length > 0) {
    throw new QueryArgumentError(
      `A lock on ${metadata.name} cannot go with a list of wheres that passes through a ` +
        `collection. Derive the method, with Or in its name.`,
    );
  }
  const [here, apart]: [ObjectLiteral, ObjectLiteral] = [{}, {}];
  for (const [key, value] of Object.entries<unknown>(only!))
    (passesCollection(metadata, { [key]: value }) ? apart : here)[key] = value;
  return [here, apart];
}

function passesCollection(metadata: EntityMetadata, where: unknown, prefix = ''): boolean {
  if (typeof where !== 'object' || !where || InstanceChecker.isFindOperator(where)) return false;
  if (Array.isArray(where)) return where.some((each) => passesCollection(metadata, each, prefix));
  return Object.entries(where).some(([key, value]) => {
    const path = prefix + key;
    const relation = metadata.findRelationWithPropertyPath(path);
    if (relation)
      return isToMany(relation) || passesCollection(relation.inverseEntityMetadata, value);
    return (
      metadata.hasEmbeddedWithPropertyPath(path) && passesCollection(metadata, value, `${path}.`)
    );
  });
}
