/** Gets from TypeORM's builder the SQL that it would send. */
import type { DataSource, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { ignore } from '../base/maybe-promise';
import type { Unit } from '../unit/unit';

export type Builder = SelectQueryBuilder<ObjectLiteral>;
export type Getter = 'getMany' | 'getRawMany' | 'getCount' | 'getExists';

interface Template {
  readonly sql: string;
  readonly parameters: ObjectLiteral;
  /** Those that it names, also in subqueries, of which the builder keeps no list. */
  readonly tables: readonly EntityMetadata[];
}

/** The first statement that the builder would send. Absent if it would throw instead. */
export function templateOf(unit: Unit, builder: Builder, getter: Getter): Template | undefined {
  let template: Template | undefined;
  const escapeQueryWithParameters = (sql: string, parameters: ObjectLiteral): never => {
    const isNamed = ({ tablePath }: EntityMetadata): boolean =>
      sql.includes(` ${(builder as unknown as Naming).getTableName(tablePath)} `);
    template = { sql, parameters, tables: unit.dataSource.entityMetadatas.filter(isNamed) };
    throw new Error('Recorded.');
  };
  const driver = derive(unit.dataSource.driver, { escapeQueryWithParameters });
  const dataSource = derive<DataSource>(unit.dataSource, { driver });
  const queryRunner = { isTransactionActive: true };
  // It gets that far before it first waits.
  rerun(builder, { dataSource, connection: dataSource, queryRunner })[getter]().catch(ignore);
  return template;
}

interface Naming {
  getTableName(tablePath: string): string;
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
