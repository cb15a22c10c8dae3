import { isTimestamp, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';

export const mysqlQuerySql: QuerySql = {
  ...portableQuerySql,
  exact: (column, ref) => (isTimestamp(column) ? `CONCAT(${ref}, '')` : ref),
};
