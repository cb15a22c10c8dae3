import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { Binder, EMPTY_LIST } from './arguments';
import { Compiled, Slot, standInFor } from './compiled';
import { comparedIn, CompiledRead, type Sought } from './compiled-read';
import { isEquality, readsOnlyMatches, valueCount, type Criteria } from './criteria';
import { DirectRead } from './direct-read';
import { locksFirst, lockThenLoad } from './locking';
import { compiledFor } from './read-cache';
import { noteFound, type Reading } from './reading';
import { Select, type Search, type Window } from './select';
import { Shape } from './shape';
import type { Table } from './table';
import type { Builder } from './template';

const COUNT = 'COUNT(*)';

/** The reads of one set of criteria on one table, each compiled at its first use. */
export class Plan {
  readonly binder: Binder;
  /** Owns the fixed statements in the unit's cache, as the plan itself owns the others. */
  readonly #ofFixed = {};
  readonly #keyAt: readonly number[] | undefined;
  /** A short page would count in vain, which must not cost a second scan of the table. */
  readonly #countsWithPage: boolean;

  constructor(
    readonly table: Table,
    readonly criteria: Criteria,
    /** False for a plan that is used once. */
    private readonly compiles = true,
  ) {
    this.binder = new Binder(table, criteria);
    this.#keyAt = keyIndexes(table, criteria);
    this.#countsWithPage = !!table.sql.countsWithPage && readsOnlyMatches(table.metadata, criteria);
  }

  entities(
    manager: EntityManager,
    values: unknown[],
    reading: Reading,
  ): MaybePromise<ObjectLiteral[]> {
    if (reading.limit === 0) return [];
    const { load, lock } = reading;
    const found =
      this.#direct(manager, values, reading) ?? this.#whole(this.search(manager, values, reading));
    return load || lock
      ? andThen(found, (all) => noteFound(this.table, manager, reading, all))
      : found;
  }

  count(manager: EntityManager, values: unknown[], reading: Reading): MaybePromise<number> {
    return andThen(this.#scalar(manager, values, reading, COUNT, undefined), Number);
  }

  exists(manager: EntityManager, values: unknown[], reading: Reading): MaybePromise<boolean> {
    return andThen(this.#scalar(manager, values, reading, '1', 1), (found) => found !== undefined);
  }

  search(manager: EntityManager, values: readonly unknown[], reading: Reading): Search {
    return { table: this.table, criteria: this.criteria, manager, values, reading };
  }

  #direct(
    manager: EntityManager,
    values: unknown[],
    reading: Reading,
  ): MaybePromise<ObjectLiteral[]> | undefined {
    const { table } = this;
    const { key, where, limit, offset } = reading;
    if (where || !table.mapper || locksFirst(table, reading)) return undefined;
    const onTotal = this.#countsWithPage ? reading.onTotal : undefined;
    const read = this.#fixed(manager, onTotal ? `${key} counted` : key, values, () => {
      const search = this.#form(manager, values, reading);
      const all = onTotal && { ...search, reading: scalarReading(COUNT, reading) };
      const count = all && new Select(all).only(COUNT).builder;
      return DirectRead.of(table, this.#selectEntities(search), this.#sought(search), count);
    });
    if (!read || read.isHeard) return undefined;
    const all = limit === undefined ? values : [...values, limit, offset];
    return read.entities(manager, all, onTotal);
  }

  readonly #selectEntities = (search: Search): Builder =>
    new Select(search).entities(this.#window(search)).builder;

  #whole(search: Search): Promise<ObjectLiteral[]> {
    if (locksFirst(this.table, search.reading))
      return lockThenLoad(search, this.#window(search)).then(({ entities }) => entities);
    const build = this.#selectEntities;
    const [read, values] = this.#compiled(search, search.reading.key, build);
    return read ? read.entities(search.manager, values) : build(search).getMany();
  }

  #scalar(
    manager: EntityManager,
    values: unknown[],
    asked: Reading,
    expression: string,
    limit: number | undefined,
  ): MaybePromise<unknown> {
    const reading = scalarReading(expression, asked);
    const { key: kind, where } = reading;
    const build = (each: Search): Builder => new Select(each).only(expression).builder.limit(limit);
    const compiled =
      !where &&
      this.#fixed(manager, kind, values, () => {
        const builder = build(this.#form(manager, values, reading));
        const count = Compiled.of(this.table.unit, builder, 'getRawMany');
        return count?.isFixed ? count : undefined;
      });
    if (compiled)
      return andThen(compiled.run(manager, values), ({ rows }) => (rows as unknown[][])[0]?.[0]);
    const search = this.search(manager, values, reading);
    const [read, all] = this.#compiled(search, kind, build);
    const rows = read?.rows(manager, all) ?? build(search).getRawMany<ObjectLiteral>();
    return rows.then(([row]): unknown => row?.result);
  }

  /** What `compile` gives for a statement that has the same text for all such values. */
  #fixed<T extends Compiled | DirectRead>(
    manager: EntityManager,
    kind: string,
    values: readonly unknown[],
    compile: () => T | undefined,
  ): T | undefined {
    const { unit, isDirect } = this.table;
    if (!isDirect || !this.compiles) return undefined;
    return compiledFor(unit, manager, this.#ofFixed, variantOf(kind, values), compile);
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
    const read = compiledFor(unit, manager, this, key, () => {
      const form = this.#form(manager, values, { ...reading, where });
      return CompiledRead.of(unit, build(form), this.#sought(search));
    });
    return [read, shape.values];
  }

  /** The values of the key's columns, in their order, if it asks for nothing else. */
  keyIn(search: Search): unknown[] | undefined {
    if (search.reading.where || !this.#isByKey(search)) return undefined;
    return this.#keyAt!.map((at) => search.values[at]);
  }

  #sought(search: Search): Sought {
    const named = this.criteria.anyOf.flat().map(({ path }) => path.name);
    const compared = [...named, ...comparedIn(search.reading.where)];
    return { isByKey: this.#isByKey(search), compared };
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
    return !!this.#keyAt && reading.limit === undefined && !values.some(shapesSql);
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

/** For one expression over the rows that `reading` matches. */
function scalarReading(expression: string, { withDeleted, where }: Reading): Reading {
  const key = withDeleted ? `${expression} with deleted` : expression;
  return { key, order: [], withDeleted, where };
}

/** Where the criteria name each column of the key, if they are an equality on those and no more. */
function keyIndexes({ keys, metadata }: Table, { anyOf, order }: Criteria): number[] | undefined {
  const conditions = anyOf.length === 1 && order.length === 0 ? anyOf[0]! : [];
  const indexes = keys.map(({ name }) =>
    conditions.findIndex((c) => c.path.name === name && isEquality(c)),
  );
  const isKey = conditions.length === keys.length && !indexes.includes(-1);
  return isKey && metadata.tableType !== 'view' ? indexes : undefined;
}

function shapesSql(value: unknown): boolean {
  return value === null || value === EMPTY_LIST;
}

function variantOf(kind: string, values: readonly unknown[]): string {
  let key = kind;
  for (let at = 0; at < values.length; at++) if (shapesSql(values[at])) key += `/${at}`;
  return key;
}
