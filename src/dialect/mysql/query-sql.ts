import { clockTime, isTimestamp, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';
import { MYSQL } from '../scanner';

const EPOCH = '1970-01-01T00:00:00';

export const mysqlQuerySql: QuerySql = {
  ...portableQuerySql,
  syntax: MYSQL,
  // To compare text with a number, MySQL turns the text into one, and most text equals 0.
  parameter(value, column) {
    const isText = column?.type === String || /char|text/.test(String(column?.type));
    if (isText && typeof value === 'boolean') return value ? '1' : '0';
    return isText && (typeof value === 'number' || typeof value === 'bigint') ? `${value}` : value;
  },
  exact: (column, ref) => (isTimestamp(column) ? `CONCAT(${ref}, '')` : ref),
  finerTime(time, digits, { timezone = 'local' }: { timezone?: string }) {
    // The driver writes a Date in this zone, which is 'local', 'Z' or like '+02:00'.
    const minutes = timezone === 'local' ? undefined : -Date.parse(`${EPOCH}${timezone}`) / 60_000;
    return clockTime(time as Date, minutes) + digits;
  },
};
