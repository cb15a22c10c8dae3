/**
 * TypeORM 1 joins a required eager relation with INNER JOIN, and so leaves out an entity whose key
 * leads to no row, or to one that a policy hides. A limit or a count must leave it out as well.
 */
import { FindOptionsUtils, type EntityMetadata } from 'typeorm';
import type { Column, Lock } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import { columnRef } from './conditions';
import { nameOfTable } from './proof';
import type { Table } from './table';

interface Joining {
  getRelationJoinType?(relation: Relation, withDeleted: boolean): string;
}

/** The conditions that the row at `alias` has those related rows. `lock` is the one for these rows. */
export function hasRequired(
  table: Table,
  alias: string,
  withDeleted: boolean,
  lock: Lock | undefined,
): string[] {
  const { metadata, driver, sql } = table;
  const clause = (lock && sql.lockClause?.(lock)) ?? '';
  const ref = (of: string, column: Column): string => columnRef(table, driver.escape(of), column);
  const exists = (entity: EntityMetadata, name: string, tests: string[]): string => {
    const rows = `FROM ${nameOfTable(table, entity)} ${driver.escape(name)} WHERE ${tests.join(' AND ')}`;
    // EXISTS may become a join that reads a whole table, which MySQL would also lock.
    return lock ? `(SELECT COUNT(*) ${rows} ${clause}) > 0` : `EXISTS (SELECT 1 ${rows})`;
  };
  const testsOf = (entity: EntityMetadata, name: string, above: readonly Relation[]): string[] =>
    entity.eagerRelations.flatMap((relation) => {
      const join = (FindOptionsUtils as Joining).getRelationJoinType?.(relation, withDeleted);
      if (join !== 'inner' || above.includes(relation)) return [];
      const { joinColumns, inverseEntityMetadata: related } = relation;
      const inner = `required${above.length}`;
      const isLinked = joinColumns.map(
        (column) => `${ref(inner, column.referencedColumn!)} = ${ref(name, column)}`,
      );
      return exists(related, inner, [
        ...isLinked,
        ...testsOf(related, inner, [...above, relation]),
      ]);
    });
  if (!lock || clause || table.keys.length === 0) return testsOf(metadata, alias, []);

  // After a wait, PostgreSQL tests the new row against the old related ones. So this tests the old row.
  const old = `${alias}_old`;
  const tests = testsOf(metadata, old, []);
  const isSame = metadata.primaryColumns.map((key) => `${ref(old, key)} = ${ref(alias, key)}`);
  return tests.length > 0 ? [exists(metadata, old, [...isSame, ...tests])] : [];
}
