/**
 * TypeORM 1 joins a required eager relation with INNER JOIN, and so leaves out an entity whose key
 * leads to no row, or to one that a policy hides. A limit or a count must leave it out as well.
 */
import { FindOptionsUtils, type EntityMetadata } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import { columnRef } from './conditions';
import { nameOfTable } from './proof';
import type { Table } from './table';

interface Joining {
  getRelationJoinType?(relation: Relation, withDeleted: boolean): string;
}

/** The conditions that the row at `alias` has those related rows. */
export function hasRequired(
  table: Table,
  alias: string,
  withDeleted: boolean,
  metadata: EntityMetadata = table.metadata,
  above: readonly Relation[] = [],
): string[] {
  const ref = (of: string, column: Column): string =>
    columnRef(table, table.driver.escape(of), column);
  return metadata.eagerRelations.flatMap((relation) => {
    const join = (FindOptionsUtils as Joining).getRelationJoinType?.(relation, withDeleted);
    if (join !== 'inner' || above.includes(relation)) return [];
    const { joinColumns, inverseEntityMetadata: related } = relation;
    const inner = `required${above.length}`;
    const tests = joinColumns.map(
      (column) => `${ref(inner, column.referencedColumn!)} = ${ref(alias, column)}`,
    );
    tests.push(...hasRequired(table, inner, withDeleted, related, [...above, relation]));
    const from = `${nameOfTable(table, related)} ${table.driver.escape(inner)}`;
    return `EXISTS (SELECT 1 FROM ${from} WHERE ${tests.join(' AND ')})`;
  });
}
