import { isTimestamp, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';
import { MYSQL } from '../scanner';

export const mysqlQuerySql: QuerySql = {
  ...portableQuerySql,
  syntax: MYSQL,
  exact: (column, ref) => (isTimestamp(column) ? `CONCAT(${ref}, '')` : ref),
};
