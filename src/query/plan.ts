import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { Result } from '../dialect/statement';
import { Binder, EMPTY_LIST } from './arguments';
import { Compiled, keepVariant, Slot } from './compiled';
import { valueCount, type Criteria, type Ordering } from './criteria';
import { operatorNamed } from './operators';
import { pathTo, type PropertyPath } from './property-path';
import type { RowMapper } from './row-mapper';
import { columnRef, Select, whereOf, type Builder, type Search, type Window } from './select';
import type { Table } from './table';

const LOAD_EVENTS = ['afterLoad'];
const EQUALS = operatorNamed('');

/** The queries of one set of criteria on one table, each compiled at its first use. */
export class Plan {
  readonly binder: Binder;
  readonly #variants = new Map<string, Compiled>();

  constructor(
    readonly table: Table,
    readonly criteria: Criteria,
  ) {
    this.binder = new Binder(table, criteria);
  }

  /** `window` is the same at each call. */
  entities(
    manager: EntityManager,
    values: unknown[],
    window: Window,
  ): MaybePromise<ObjectLiteral[]> {
    const mapper = this.#mapper();
    if (!mapper) return this.select(manager, values).entities(window).builder.getMany();
    const key = variantOf('rows', values);
    const compiled =
      this.#variants.get(key) ??
      this.#compile(
        key,
        this.#columns(manager, values, mapper, window),
        this.#isByKey(values) ? mapper : undefined,
      );
    return toEntities(compiled.run(manager, values), mapper, manager);
  }

  page(
    manager: EntityManager,
    values: unknown[],
    window: { order: readonly Ordering[]; limit: number; offset: number },
  ): MaybePromise<ObjectLiteral[]> {
    const mapper = this.#mapper();
    if (!mapper) return this.select(manager, values).entities(window).builder.getMany();
    const { order, limit, offset } = window;
    const sorted = order.map(
      ({ path, direction, nulls = '' }) => `${path.name} ${direction}${nulls}`,
    );
    const key = variantOf(sorted.join(), values);
    let compiled = this.#variants.get(key);
    if (!compiled) {
      const bounds = { limit: new Slot(values.length), offset: new Slot(values.length + 1) };
      const builder = this.#columns(manager, values, mapper, { order }).setParameters(bounds);
      compiled = this.#compile(key, builder, undefined, ' LIMIT :limit OFFSET :offset');
    }
    return toEntities(compiled.run(manager, [...values, limit, offset]), mapper, manager);
  }

  count(manager: EntityManager, values: unknown[]): MaybePromise<number> {
    return andThen(this.#scalar(manager, values, 'COUNT(*)', undefined), Number);
  }

  exists(manager: EntityManager, values: unknown[]): MaybePromise<boolean> {
    return andThen(this.#scalar(manager, values, '1', 1), (found) => found !== undefined);
  }

  /** Deletes the rows that `entities` would give. */
  async delete(manager: EntityManager, values: unknown[]): Promise<number> {
    const { table, criteria } = this;
    const { target, tableName, deleteDateColumn } = table.metadata;
    const refOf = ({ column }: Ordering['path']): string =>
      columnRef(table, table.driver.escape(tableName), column);
    const builder = manager.createQueryBuilder().delete().from(target);
    if (criteria.anyOf.flat().some(({ path }) => path.relations.length > 0)) {
      const matching = this.select(manager, values).matching();
      builder.where(matching.containsKey(refOf), matching.builder.getParameters());
    } else {
      builder.where(...whereOf(this.#search(manager, values), refOf));
      if (deleteDateColumn) builder.andWhere(`${refOf(pathTo(deleteDateColumn))} IS NULL`);
    }
    return (await builder.execute()).affected ?? 0;
  }

  select(manager: EntityManager, values: readonly unknown[]): Select {
    return new Select(this.#search(manager, values));
  }

  #search(manager: EntityManager, values: readonly unknown[]): Search {
    return { table: this.table, criteria: this.criteria, manager, values };
  }

  #mapper(): RowMapper | undefined {
    const { table } = this;
    const { eagerRelations, afterLoadListeners } = table.metadata;
    const isFlat = eagerRelations.length + afterLoadListeners.length === 0 && !this.criteria.where;
    return isFlat && !table.hasSubscriber(LOAD_EVENTS) ? table.mapper : undefined;
  }

  /** Whether it asks for one row of a table by its whole key, and for nothing else. */
  #isByKey(values: readonly unknown[]): boolean {
    const { keys, metadata } = this.table;
    const { anyOf, order } = this.criteria;
    const conditions = anyOf.length === 1 && order.length === 0 ? anyOf[0]! : [];
    const isSought = ({ name }: PropertyPath): boolean =>
      conditions.some((c) => c.path.name === name && c.operator === EQUALS && !c.ignoresCase);
    return (
      metadata.tableType !== 'view' &&
      conditions.length === keys.length &&
      keys.every(isSought) &&
      !values.some(shapesSql)
    );
  }

  #scalar(
    manager: EntityManager,
    values: unknown[],
    expression: string,
    limit: number | undefined,
  ): MaybePromise<unknown> {
    const build = (given: unknown[]): Builder =>
      this.select(manager, given).only(expression).builder.limit(limit);
    if (!this.table.isDirect || this.criteria.where) {
      return build(values)
        .getRawOne<{ result: unknown }>()
        .then((row) => row?.result);
    }
    const key = variantOf(expression, values);
    const compiled = this.#variants.get(key) ?? this.#compile(key, build(this.#slots(values)));
    return andThen(compiled.run(manager, values), ({ rows }) => (rows as unknown[][])[0]?.[0]);
  }

  #columns(manager: EntityManager, values: unknown[], mapper: RowMapper, window: Window): Builder {
    const select = this.select(manager, this.#slots(values));
    select.builder.select([]);
    mapper.fields.forEach(({ column }, index) => {
      const expression = this.table.sql.direct!.read(column, select.refOf(pathTo(column)));
      select.builder.addSelect(expression, `c${index}`);
    });
    return select.matching().within(window).locked().builder;
  }

  #slots(values: readonly unknown[]): unknown[] {
    const columns = this.criteria.anyOf
      .flat()
      .flatMap(({ path, operator }) =>
        Array<typeof path.column>(valueCount(operator)).fill(path.column),
      );
    return values.map((value, at) => (shapesSql(value) ? value : new Slot(at, columns[at])));
  }

  #compile(key: string, builder: Builder, mapper?: RowMapper, suffix = ''): Compiled {
    const compiled = new Compiled(
      this.table,
      builder.getQuery() + suffix,
      builder.getParameters(),
      mapper,
    );
    return keepVariant(this.#variants, key, compiled);
  }
}

function shapesSql(value: unknown): boolean {
  return value === null || value === EMPTY_LIST;
}

function variantOf(kind: string, values: readonly unknown[]): string {
  let key = kind;
  for (let at = 0; at < values.length; at++) if (shapesSql(values[at])) key += `/${at}`;
  return key;
}

function toEntities(
  result: MaybePromise<Result>,
  mapper: RowMapper,
  manager: EntityManager,
): MaybePromise<ObjectLiteral[]> {
  if (isThenable(result)) return result.then((ready) => toEntities(ready, mapper, manager));
  const { queryRunner } = manager;
  const entities: ObjectLiteral[] = [];
  for (const row of result.rows) entities.push(mapper.toEntity(row as unknown[], queryRunner));
  return entities;
}
