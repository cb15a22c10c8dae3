/** SQL that TypeORM's builder has written once, with places for the values of each run. */
import type { DataSource, ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import { ignore } from '../base/maybe-promise';
import { plainStatement, type Statement } from '../dialect/statement';
import { sendThrough, toCaller } from '../seam/execute';
import { routeOf, type RoutedRunner } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { Slot, toDriverSql } from './compiled';

export type Builder = SelectQueryBuilder<ObjectLiteral>;
export type Getter = 'getMany' | 'getRawMany' | 'getCount' | 'getExists';

const FIRST_STAND_IN = 1_987_654_000;
const STAND_INS = /(?<=(?:LIMIT|OFFSET|NEXT) )1987654\d{3}\b/g;

/** A builder takes only numbers as its limit and offset. This one stands for the value at `index`. */
export function standInFor(index: number): number {
  return FIRST_STAND_IN + index;
}

export class Template {
  readonly #text: string;
  readonly #statement: Statement;
  readonly #constants: ObjectLiteral = {};
  readonly #slots: [name: string, index: number][] = [];
  readonly #counts: [name: string, index: number][] = [];

  /** `columns`: see `Statement`. */
  constructor(
    private readonly unit: Unit,
    sql: string,
    parameters: ObjectLiteral,
    columns?: object,
  ) {
    this.#text = sql.replace(STAND_INS, (standIn) => {
      this.#counts.push([`count${standIn}`, Number(standIn) - FIRST_STAND_IN]);
      return `:count${standIn}`;
    });
    this.#statement = { ...plainStatement(sql, unit.dialect.querySql.syntax), columns };
    for (const [name, value] of Object.entries<unknown>(parameters)) {
      if (value instanceof Slot) this.#slots.push([name, value.index]);
      else this.#constants[name] = value;
    }
  }

  /** The first statement that the builder would send. Absent if it would throw instead. */
  static of(unit: Unit, builder: Builder, getter: Getter, columns?: object): Template | undefined {
    let template: Template | undefined;
    const escapeQueryWithParameters = (sql: string, parameters: ObjectLiteral): never => {
      template = new Template(unit, sql, parameters, columns);
      throw new Error('Recorded.');
    };
    const driver = derive(unit.dataSource.driver, { escapeQueryWithParameters });
    const dataSource = derive<DataSource>(unit.dataSource, { driver });
    const queryRunner = { isTransactionActive: true };
    // It gets that far before it first waits.
    rerun(builder, { dataSource, connection: dataSource, queryRunner })[getter]().catch(ignore);
    return template;
  }

  /** The driver puts the values in, so that the statement is the one that TypeORM would send. */
  async rows(runner: QueryRunner, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    const parameters = { ...this.#constants };
    for (const [name, index] of this.#slots) parameters[name] = values[index];
    for (const [name, index] of this.#counts) parameters[name] = () => Number(values[index]);
    const [sql, ordered] = toDriverSql(this.unit.dataSource.driver, this.#text, parameters);
    if (!routeOf(runner) || Object.hasOwn(runner, 'query'))
      return (await runner.query(sql, ordered, true)).records as ObjectLiteral[];
    const statement = { ...this.#statement, sql };
    const result = await toCaller(() => sendThrough(runner as RoutedRunner, statement, ordered));
    return result.rows as ObjectLiteral[];
  }
}

/** A builder for one more run of `builder`, which stays as it is. */
export function rerun(builder: Builder, members: object, settings: object = {}): Builder {
  // Each run adds to these.
  const fresh = { relationIdAttributes: [], relationCountAttributes: [], ...settings };
  const expressionMap = Object.assign(Object.create(builder.expressionMap) as object, fresh);
  return derive(builder, { ...members, expressionMap });
}

/** Defines rather than assigns, since some members are getters in some versions of TypeORM. */
function derive<T extends object>(base: T, members: object): T {
  return Object.create(base, Object.getOwnPropertyDescriptors(members)) as T;
}
