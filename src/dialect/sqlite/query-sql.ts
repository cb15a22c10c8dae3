import { DateUtils } from 'typeorm/util/DateUtils';
import type { Column, QuerySql } from '../query-sql';
import { SQLITE } from '../scanner';
import { direct, read } from './direct-sql';

const NUMERIC = new Set<unknown>([Number, 'int', 'integer', 'bigint', 'real', 'float', 'double']);
const GLOB_WILDCARDS: Partial<Record<string, string>> = { '%': '*', _: '?' };

const asText = (ref: string): string => `CAST(${ref} AS text)`;

function parameter(value: unknown, column?: Column): unknown {
  if (typeof value === 'number') {
    // The driver binds every number as a real, which a text column would take as '1.0'.
    return Number.isSafeInteger(value) && !NUMERIC.has(column?.type) ? BigInt(value) : value;
  }
  return value instanceof Date ? DateUtils.mixedDateToUtcDatetimeString(value) : value;
}

function toJsonItem(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  if (value instanceof Date) return parameter(value);
  return typeof value === 'bigint' ? String(value) : value;
}

export const sqliteQuerySql: QuerySql = {
  direct,
  sortsNullsLast: false,
  numbersParameters: false,
  syntax: SQLITE,
  placeholder: /\?|(?<![\w$])[$@]\w+/,

  comparable: read,
  asText,
  ignoresCase: ({ collation }) => collation?.toUpperCase() === 'NOCASE',
  finerTime: (time, digits) => `${parameter(time) as string}${digits}`,
  exact: (column, ref) => (column.type === 'bigint' ? asText(ref) : ref),
  parameter,
  // One JSON array is one parameter, however long. The plus makes items take the column's affinity.
  inList({ column, ref, name, isNegated, ignoresCase }) {
    const convert = ignoresCase ? 'LOWER' : column.type === 'blob' ? 'unhex' : '+';
    const list = `SELECT ${convert}("item"."value") FROM json_each(:${name}) "item"`;
    return `${ref} ${isNegated ? 'NOT IN' : 'IN'} (${list})`;
  },
  list: (values) => JSON.stringify(values.map(toJsonItem)),
  // SQLite's LIKE ignores the case of letters.
  like: (text, name) => `${text} GLOB ${name}`,
  pattern: (like) =>
    like.replace(/\\([^])|[%_*?[]/g, (match, escaped?: string) => {
      const literal = escaped ?? match;
      return GLOB_WILDCARDS[match] ?? ('*?['.includes(literal) ? `[${literal}]` : literal);
    }),
  // A transaction holds the lock of the whole database from its start.
  lock() {},
  onLocked: () => true,
};
