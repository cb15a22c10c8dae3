import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { Result } from '../dialect/statement';
import { Binder, EMPTY_LIST } from './arguments';
import { Compiled, Slot, standInFor } from './compiled';
import { CompiledRead } from './compiled-read';
import { valueCount, type Criteria } from './criteria';
import { locksFirst, lockThenLoad } from './locking';
import { operatorNamed } from './operators';
import { pathTo, type PropertyPath } from './property-path';
import { compiledFor } from './read-cache';
import type { Reading } from './reading';
import type { RowMapper } from './row-mapper';
import { Select, type Search, type Window } from './select';
import { Shape } from './shape';
import type { Table } from './table';
import type { Builder } from './template';

const LOAD_EVENTS = ['afterLoad'];
const EQUALS = operatorNamed('');

/** The reads of one set of criteria on one table, each compiled at its first use. */
export class Plan {
  readonly binder: Binder;
  /** Owns the fixed statements in the unit's cache, as the plan itself owns the others. */
  readonly #ofFixed = {};

  constructor(
    readonly table: Table,
    readonly criteria: Criteria,
    /** False for a plan that is used once. */
    private readonly compiles = true,
  ) {
    this.binder = new Binder(table, criteria);
  }

  entities(
    manager: EntityManager,
    values: unknown[],
    reading: Reading,
  ): MaybePromise<ObjectLiteral[]> {
    if (reading.limit === 0) return [];
    const mapper = this.#flatMapper(reading);
    const flat = mapper && this.#flat(manager, values, reading, mapper);
    if (flat) return flat;
    const { load, withDeleted = false } = reading;
    const found = this.#whole(this.search(manager, values, reading));
    return load ? found.then((entities) => (load.protect(entities, withDeleted), entities)) : found;
  }

  count(manager: EntityManager, values: unknown[], reading: Reading): MaybePromise<number> {
    return andThen(this.#scalar(manager, values, reading, 'COUNT(*)', undefined), Number);
  }

  exists(manager: EntityManager, values: unknown[], reading: Reading): MaybePromise<boolean> {
    return andThen(this.#scalar(manager, values, reading, '1', 1), (found) => found !== undefined);
  }

  search(manager: EntityManager, values: readonly unknown[], reading: Reading): Search {
    return { table: this.table, criteria: this.criteria, manager, values, reading };
  }

  #flatMapper(reading: Reading): RowMapper | undefined {
    const { table } = this;
    const { where, load } = reading;
    if (locksFirst(table, reading)) return undefined;
    const { eagerRelations, afterLoadListeners } = table.metadata;
    const isFlat = eagerRelations.length + afterLoadListeners.length === 0 && !where && !load;
    return isFlat && !table.hasSubscriber(LOAD_EVENTS) ? table.mapper : undefined;
  }

  /** Makes the entities from rows that are arrays, without a query runner. */
  #flat(
    manager: EntityManager,
    values: unknown[],
    reading: Reading,
    mapper: RowMapper,
  ): MaybePromise<ObjectLiteral[]> | undefined {
    const compiled = this.#fixed(manager, reading.key, values, () => {
      const search = this.#form(manager, values, reading);
      const select = new Select(search).matching();
      select.builder.select([]);
      mapper.fields.forEach(({ column }, index) => {
        const expression = this.table.sql.direct!.read(column, select.refOf(pathTo(column)));
        select.builder.addSelect(expression, `c${index}`);
      });
      const { builder } = select.within(this.#window(search)).locked();
      return [builder, this.#isByKey(search) ? mapper : undefined];
    });
    const { limit, offset } = reading;
    const all = limit === undefined ? values : [...values, limit, offset];
    return compiled && toEntities(compiled.run(manager, all), mapper, manager);
  }

  #whole(search: Search): Promise<ObjectLiteral[]> {
    if (locksFirst(this.table, search.reading))
      return lockThenLoad(search, this.#window(search)).then(({ entities }) => entities);
    const build = (each: Search): Builder => new Select(each).entities(this.#window(each)).builder;
    const [read, values] = this.#compiled(search, search.reading.key, build);
    return read ? read.entities(search.manager, values) : build(search).getMany();
  }

  #scalar(
    manager: EntityManager,
    values: unknown[],
    { withDeleted, where }: Reading,
    expression: string,
    limit: number | undefined,
  ): MaybePromise<unknown> {
    const kind = withDeleted ? `${expression} with deleted` : expression;
    const reading = { key: kind, order: [], withDeleted, where };
    const build = (each: Search): Builder => new Select(each).only(expression).builder.limit(limit);
    const compiled =
      !where &&
      this.#fixed(manager, kind, values, () => [build(this.#form(manager, values, reading))]);
    if (compiled)
      return andThen(compiled.run(manager, values), ({ rows }) => (rows as unknown[][])[0]?.[0]);
    const search = this.search(manager, values, reading);
    const [read, all] = this.#compiled(search, kind, build);
    const rows = read?.rows(manager, all) ?? build(search).getRawMany<ObjectLiteral>();
    return rows.then(([row]): unknown => row?.result);
  }

  /** The statement of `build`, if it can be sent with the same text for all such values. */
  #fixed(
    manager: EntityManager,
    kind: string,
    values: readonly unknown[],
    build: () => [Builder, columns?: object],
  ): Compiled | undefined {
    const { unit, isDirect } = this.table;
    if (!isDirect || !this.compiles) return undefined;
    return compiledFor(unit, manager, [this.#ofFixed, variantOf(kind, values)], () => {
      const [builder, columns] = build();
      const compiled = Compiled.of(unit, builder, 'getRawMany', columns);
      return compiled?.isFixed ? compiled : undefined;
    });
  }

  /** What `build` gives for every search of this shape, and the values to run it with. */
  #compiled(
    search: Search,
    kind: string,
    build: (search: Search) => Builder,
  ): [CompiledRead | undefined, unknown[]] {
    const { unit, metadata } = this.table;
    const { manager, values, reading } = search;
    const shape = new Shape([...values, reading.limit, reading.offset]);
    const where = shape.where(metadata, reading.where);
    const key = this.compiles ? shape.key && variantOf(kind + shape.key, values) : undefined;
    const read = compiledFor(unit, manager, [this, key], () => {
      const form = this.#form(manager, values, { ...reading, where });
      return CompiledRead.of(unit, build(form), { isByKey: this.#isByKey(search) });
    });
    return [read, shape.values];
  }

  /** The values of the key's columns, in their order, if it asks for nothing else. */
  keyIn(search: Search): unknown[] | undefined {
    if (search.reading.where || !this.#isByKey(search)) return undefined;
    const names = this.criteria.anyOf[0]!.map(({ path }) => path.name);
    return this.table.keys.map(({ name }) => search.values[names.indexOf(name)]);
  }

  /** The search with slots for its values, which its limit and offset follow. */
  #form(manager: EntityManager, values: readonly unknown[], reading: Reading): Search {
    const range = reading.limit !== undefined && {
      limit: standInFor(values.length),
      offset: standInFor(values.length + 1),
    };
    return this.search(manager, this.#slots(values), { ...reading, ...range });
  }

  #window(search: Search): Window {
    const { order, top, limit, offset } = search.reading;
    return { order, limit: limit ?? (this.#isByKey(search) ? undefined : top), offset };
  }

  /** Whether it asks for one row of a table by its whole key, and for nothing else. */
  #isByKey({ values, reading }: Search): boolean {
    const { keys, metadata } = this.table;
    const { anyOf, order } = this.criteria;
    const conditions = anyOf.length === 1 && order.length === 0 ? anyOf[0]! : [];
    const isSought = ({ name }: PropertyPath): boolean =>
      conditions.some((c) => c.path.name === name && c.operator === EQUALS && !c.ignoresCase);
    return (
      metadata.tableType !== 'view' &&
      conditions.length === keys.length &&
      keys.every(isSought) &&
      reading.limit === undefined &&
      !values.some(shapesSql)
    );
  }

  #slots(values: readonly unknown[]): unknown[] {
    const columns = this.criteria.anyOf
      .flat()
      .flatMap(({ path, operator }) =>
        Array<typeof path.column>(valueCount(operator)).fill(path.column),
      );
    return values.map((value, at) => (shapesSql(value) ? value : new Slot(at, columns[at])));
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
