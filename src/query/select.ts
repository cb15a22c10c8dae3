/** Puts criteria on TypeORM's query builder, which knows tables, joins and soft deletes. */
import type { EntityManager, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import { EMPTY_LIST } from './arguments';
import { valueCount, type Condition, type Criteria, type Ordering } from './criteria';
import { foreignKeyOf, isToMany, type PropertyPath } from './property-path';
import type { Table } from './table';

export type Builder = SelectQueryBuilder<ObjectLiteral>;
export type RefOf = (path: PropertyPath) => string;

/** Which of the matching rows are wanted, and in what order. */
export interface Window {
  readonly order: readonly Ordering[];
  readonly limit?: number;
  readonly offset?: number;
  /** One more condition, with its parameters. */
  readonly from?: (refOf: RefOf) => [string, ObjectLiteral];
}

/** One run of a query. Its values are the parameters `v0`, `v1` and so on. */
export interface Search {
  readonly table: Table;
  readonly manager: EntityManager;
  readonly criteria: Criteria;
  readonly values: readonly unknown[];
}

/** A builder that has one row for each matching entity, until eager relations are joined. */
export class Select {
  readonly builder: Builder;
  readonly #joins = new Map<string, string>();

  constructor(
    private readonly search: Search,
    private readonly alias = 'e',
  ) {
    const { manager, table } = search;
    this.builder = manager.createQueryBuilder<ObjectLiteral>(table.metadata.target, alias);
  }

  /** Joins what the path goes through, in a way that drops no row. */
  readonly refOf: RefOf = ({ relations, column }) => {
    let alias = this.alias;
    for (const { propertyPath } of relations) {
      const property = `${alias}.${propertyPath}`;
      if (!this.#joins.has(property)) {
        this.#joins.set(property, `${this.alias}${this.#joins.size}`);
        this.builder.leftJoin(property, this.#joins.get(property)!);
      }
      alias = this.#joins.get(property)!;
    }
    return columnRef(this.search.table, this.builder.escape(alias), column);
  };

  /** Selects whole entities, as `find` does. */
  entities(window: Window): this {
    const { table, criteria } = this.search;
    this.builder.setFindOptions(table.hasRelations ? {} : { where: criteria.where });
    if (!table.joinsMany || window.limit === undefined)
      return this.matching().within(window).locked();
    // A limit would count joined rows.
    const page = new Select(this.search, 'p').matching().within(window);
    return this.matching().#among(page).within({ order: window.order }).locked();
  }

  /** Selects one expression, for a query that loads no entity. */
  only(expression: string): this {
    const { table, criteria } = this.search;
    if (!table.hasRelations) this.builder.setFindOptions({ where: criteria.where });
    this.builder.select(expression, 'result').setOption('disable-global-order');
    return this.matching();
  }

  matching(): this {
    const { criteria, table } = this.search;
    if (criteria.where && table.hasRelations) {
      const filter = new Select(this.search, 'w');
      filter.builder.setFindOptions({ where: criteria.where, loadEagerRelations: false });
      this.#among(filter);
    }
    const repeatsRows = criteria.anyOf.flat().some(({ path }) => path.relations.some(isToMany));
    return repeatsRows ? this.#among(new Select(this.search, 'm').#filtered()) : this.#filtered();
  }

  within({ order, limit, offset, from }: Window): this {
    const { builder } = this;
    if (from) builder.andWhere(...from(this.refOf));
    for (const { path, direction, nulls } of order) {
      const ref = this.search.table.sql.comparable(path.column, this.refOf(path));
      builder.addOrderBy(ref, direction, nulls);
    }
    builder.limit(limit).offset(offset);
    return this;
  }

  locked(): this {
    const { criteria, table } = this.search;
    if (criteria.lock) table.sql.lock(this.builder, criteria.lock);
    return this;
  }

  /** The condition that a row's key is among those that this selects. */
  containsKey(refOf: RefOf): string {
    const { keys } = this.search.table;
    this.builder.select([]).setOption('disable-global-order');
    keys.forEach((key, index) => this.builder.addSelect(this.refOf(key), `k${index}`));
    // MySQL takes a limit, or the table that is being deleted from, only in a derived table.
    const rows = `SELECT * FROM (${this.builder.getQuery()}) ${this.builder.escape(`${this.alias}_keys`)}`;
    return `(${keys.map(refOf).join(', ')}) IN (${rows})`;
  }

  #among(inner: Select): this {
    this.builder.andWhere(inner.containsKey(this.refOf), inner.builder.getParameters());
    return this;
  }

  #filtered(): this {
    if (this.search.criteria.anyOf.length > 0)
      this.builder.andWhere(...whereOf(this.search, this.refOf));
    return this;
  }
}

export function columnRef({ driver }: Table, escapedAlias: string, column: Column): string {
  if (column.isVirtualProperty && column.query) return `(${column.query(escapedAlias)})`;
  return `${escapedAlias}.${driver.escape(column.databaseName)}`;
}

export function whereOf(
  { table, criteria, values }: Search,
  refOf: RefOf,
): [string, ObjectLiteral] {
  const { sql } = table;
  const parameters: ObjectLiteral = {};
  let next = 0;

  const render = ({ path, operator, ignoresCase }: Condition): string => {
    const own = values.slice(next, next + valueCount(operator));
    const asksForNull = own.length === 0 || own[0] === null;
    const ref = refOf(asksForNull ? foreignKeyOf(path) : path);
    const names = own.map(() => `v${next++}`);
    if (own[0] === null) return `${ref} ${operator.ifNull}`;
    if (own[0] !== EMPTY_LIST) names.forEach((name, index) => (parameters[name] = own[index]));

    const fold = (text: string): string => (ignoresCase ? `LOWER(${text})` : text);
    const isText = ignoresCase || operator.takes === 'text';
    const column = fold(isText ? sql.asText(ref) : sql.comparable(path.column, ref));
    const operands = names.map((name) => fold(`:${name}`));
    return operator.sql({
      column,
      values: operands,
      like: () => sql.like(column, operands[0]!),
      inList: (isNegated) =>
        own[0] === EMPTY_LIST
          ? `1 = ${Number(isNegated)}`
          : sql.inList({
              column: path.column,
              ref: column,
              name: names[0]!,
              isNegated,
              ignoresCase,
            }),
    });
  };
  const groups = criteria.anyOf.map((group) => group.map(render).join(' AND '));
  return [`(${groups.join(' OR ')})`, parameters];
}
