import { clockTime, isTimestamp, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';
import { MYSQL } from '../scanner';
import { direct } from './direct-sql';

const EPOCH = '1970-01-01T00:00:00';
const DECIMAL_TYPES = new Set<unknown>(['decimal', 'dec', 'numeric', 'fixed']);
const DECIMAL = /^[+-]?(?:\d+\.?\d*|\.\d+)$/;

/** The driver writes it without quotes. `IN` and `BETWEEN` would read a string as a double. */
class Decimal {
  constructor(readonly digits: string) {}

  toSqlString(): string {
    return this.digits;
  }

  toJSON(): string {
    return this.digits;
  }

  toString(): string {
    return this.digits;
  }
}

export const mysqlQuerySql: QuerySql = {
  ...portableQuerySql,
  direct,
  locksAllThatItSorts: true,
  syntax: MYSQL,
  lockClause: ({ mode, onLocked }) =>
    mode === 'pessimistic_read'
      ? 'LOCK IN SHARE MODE'
      : `FOR UPDATE${onLocked === 'nowait' ? ' NOWAIT' : ''}`,
  operand(value, { type }) {
    const isDecimal = DECIMAL_TYPES.has(type) && typeof value === 'string' && DECIMAL.test(value);
    if (isDecimal) return new Decimal(value);
    // To compare text with a number, MySQL turns the text into one, and most text equals 0.
    const isText = type === String || /char|text/.test(String(type));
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
