import { ConfigurationError } from '../../base/errors';
import { isTimestamp, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';
import { POSTGRES, SQLITE, STANDARD } from '../scanner';
import { sqliteQuerySql } from '../sqlite/query-sql';

export const embeddedQuerySql: QuerySql = {
  ...portableQuerySql,
  syntax: SQLITE,
  exact: (column, ref) => sqliteQuerySql.exact(column, ref),
  // SQLite has no row locks, and needs none: its transactions are serializable.
  lock() {},
  onLocked: () => true,
};

export function serverQuerySql(type: string): QuerySql {
  return {
    ...portableQuerySql,
    syntax: type === 'cockroachdb' ? POSTGRES : STANDARD,
    exact(column, ref) {
      const isTime = isTimestamp(column);
      if (!isTime && type !== 'oracle') return ref;
      const why = isTime
        ? `sort by the timestamp '${column.propertyPath}'`
        : 'follow its order of nulls';
      throw new ConfigurationError(`On '${type}', streamBy cannot ${why}. Read the rows in pages.`);
    },
  };
}
