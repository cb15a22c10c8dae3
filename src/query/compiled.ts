import type { Driver, EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import { statementOf, type Result, type Reuse, type Statement } from '../dialect/statement';
import { execute, executeEach, sendThrough, toCaller } from '../seam/execute';
import { routeOf, type RoutedRunner } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { templateOf, type Builder, type Getter } from './template';

const FIRST_STAND_IN = 1_987_654_000;
const STAND_INS = /(?<=(?:LIMIT|OFFSET|NEXT) )1987654\d{3}\b/g;

/** A builder takes only numbers as its limit and offset. This one stands for the value at `index`. */
export function standInFor(index: number): number {
  return FIRST_STAND_IN + index;
}

/** Stands in a query for the value at this index of each run. */
export class Slot {
  constructor(
    readonly index: number,
    readonly column?: Column,
    /** See `Statement.hidden`. */
    readonly isHidden = false,
  ) {}
}

/** A limit or an offset, which TypeORM writes into the SQL. */
class Count extends Slot {}

interface Named {
  readonly metadata: EntityMetadata;
  readonly path: string;
}

const isStillNamed = ({ metadata, path }: Named): boolean => metadata.tablePath === path;

/** SQL that is written once and run often. */
export class Compiled {
  readonly #unit: Unit;
  readonly #text: string;
  readonly #parameters: ObjectLiteral;
  /** The tables that it reads, with their names, which some applications change as they run. */
  #tables: readonly Named[] = [];
  #fixed: readonly [Statement, unknown[]] | undefined;
  #plain: Statement | undefined;

  /** `parameters` has a `Slot` or a constant for each `:name` in the SQL. */
  constructor(
    { unit }: { readonly unit: Unit },
    sql: string,
    parameters: ObjectLiteral,
    private readonly reuse: Reuse = {},
  ) {
    this.#unit = unit;
    this.#parameters = { ...parameters };
    this.#text = sql.replace(STAND_INS, (standIn) => {
      this.#parameters[`count${standIn}`] = new Count(Number(standIn) - FIRST_STAND_IN);
      return `:count${standIn}`;
    });
  }

  /**
   * The first statement that `builder` would send, whose parameters are `Slot`s, and whose limit and
   * offset may come from `standInFor`. Absent where it must be built anew each time, or would throw.
   */
  static of(unit: Unit, builder: Builder, getter: Getter, reuse?: Reuse): Compiled | undefined {
    const template = templateOf(unit, builder, getter);
    // The SQL of a virtual column is a function's to say, each time.
    if (!template || template.tables.some((t) => t.columns.some((c) => c.isVirtualProperty)))
      return undefined;
    const compiled = new Compiled({ unit }, template.sql, template.parameters, reuse);
    compiled.#tables = template.tables.map((metadata) => ({ metadata, path: metadata.tablePath }));
    return compiled;
  }

  get isCurrent(): boolean {
    return this.#tables.every(isStillNamed);
  }

  /** Whether its text is the same for all values, which `run` needs. A list may be spread out. */
  get isFixed(): boolean {
    return !this.#text.includes(':...');
  }

  /** Sends every value as a parameter, and gives rows that are arrays. */
  run(manager: EntityManager, values: readonly unknown[]): MaybePromise<Result> {
    const [statement] = (this.#fixed ??= this.#fix());
    return execute(this.#unit, manager, statement, this.#bound(values));
  }

  /** As `run` for each of the values, on the unit's own manager and in the current transaction. */
  runEach(each: readonly (readonly unknown[])[]): MaybePromise<Result[]> {
    const [statement] = (this.#fixed ??= this.#fix());
    return executeEach(
      this.#unit,
      statement,
      each.map((values) => this.#bound(values)),
    );
  }

  #bound(values: readonly unknown[]): unknown[] {
    const sql = this.#unit.dialect.querySql;
    return this.#fixed![1].map((slot) =>
      slot instanceof Slot ? sql.parameter(values[slot.index], slot.column) : slot,
    );
  }

  /** The driver puts the values in, so that the statement and its rows are those of TypeORM. */
  async rows(runner: QueryRunner, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    const { dataSource, dialect } = this.#unit;
    const parameters = { ...this.#parameters };
    for (const name in parameters) {
      const slot: unknown = parameters[name];
      if (slot instanceof Count) parameters[name] = () => Number(values[slot.index]);
      else if (slot instanceof Slot) parameters[name] = values[slot.index];
    }
    const [sql, ordered] = toDriverSql(dataSource.driver, this.#text, parameters);
    if (!sendsAsOurs(runner))
      return (await runner.query(sql, ordered, true)).records as ObjectLiteral[];
    this.#plain ??= statementOf(sql, dialect.querySql.syntax, false, this.reuse);
    const statement = { ...this.#plain, sql };
    const result = await toCaller(() => sendThrough(runner as RoutedRunner, statement, ordered));
    return result.rows as ObjectLiteral[];
  }

  #fix(): [Statement, unknown[]] {
    const { dataSource, dialect } = this.#unit;
    const [text, slots] = toDriverSql(dataSource.driver, this.#text, this.#parameters);
    const hidden = slots.map((slot) => slot instanceof Slot && slot.isHidden);
    const statement = statementOf(text, dialect.querySql.syntax, true, this.reuse);
    return [hidden.includes(true) ? { ...statement, hidden } : statement, slots];
  }
}

/** Whether a statement may skip the runner's `query()`, which a test helper or a tracer may replace. */
export function sendsAsOurs(runner: QueryRunner): boolean {
  return !!routeOf(runner) && !Object.hasOwn(runner, 'query');
}

function toDriverSql(driver: Driver, sql: string, slots: ObjectLiteral): [string, unknown[]] {
  // TypeORM 0.3 wants a third argument.
  const escape = driver.escapeQueryWithParameters.bind(driver) as (
    ...args: unknown[]
  ) => [string, unknown[]];
  return escape(sql, slots, {});
}

const MAX_VARIANTS = 64;

/** Callers choose sorts and changed columns, so the forms of one query must be bounded. */
export function keepVariant<Key, T>(
  variants: Map<Key, T>,
  key: Key,
  variant: T,
  most = MAX_VARIANTS,
): T {
  if (variants.size >= most) variants.delete(variants.keys().next().value!);
  variants.set(key, variant);
  return variant;
}
