import type { Driver, EntityManager, ObjectLiteral } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import { fixedStatement, type Result, type Statement } from '../dialect/statement';
import { execute } from '../seam/execute';
import type { Unit } from '../unit/unit';

/** Stands in a query for the value at this index of each run. */
export class Slot {
  constructor(
    readonly index: number,
    readonly column?: Column,
    /** See `Statement.hidden`. */
    readonly isHidden = false,
  ) {}
}

/** SQL that is written once and run often. */
export class Compiled {
  readonly #statement: Statement;
  readonly #slots: readonly Slot[];

  /** `slots` has one for each `:name` in the SQL. */
  constructor(
    private readonly table: { readonly unit: Unit },
    sql: string,
    slots: ObjectLiteral,
    /** See `Statement.columns`. */
    columns?: object,
  ) {
    const [text, ordered] = toDriverSql(table.unit.dataSource.driver, sql, slots);
    this.#slots = ordered as Slot[];
    const hidden = ordered.map((slot) => slot instanceof Slot && slot.isHidden);
    const statement = fixedStatement(text, columns);
    this.#statement = hidden.includes(true) ? { ...statement, hidden } : statement;
  }

  run(manager: EntityManager, values: readonly unknown[]): MaybePromise<Result> {
    const { unit } = this.table;
    const sql = unit.dialect.querySql;
    const parameters: unknown[] = [];
    for (const slot of this.#slots) {
      parameters.push(slot instanceof Slot ? sql.parameter(values[slot.index], slot.column) : slot);
    }
    return execute(unit, manager, this.#statement, parameters);
  }
}

export function toDriverSql(
  driver: Driver,
  sql: string,
  slots: ObjectLiteral,
): [string, unknown[]] {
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
