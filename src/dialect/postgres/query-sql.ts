import { clockTime, portableQuerySql } from '../portable-query-sql';
import type { QuerySql } from '../query-sql';
import { POSTGRES } from '../scanner';
import { asJsonb, asText, direct } from './direct-sql';

export const postgresQuerySql: QuerySql = {
  direct,
  sortsNullsLast: true,
  joinsBeforeLimit: true,
  countsWithPage: true,
  numbersParameters: true,
  syntax: POSTGRES,
  placeholder: /(?<![\w$])\$\d+/,

  comparable: ({ type }, ref) => (type === 'json' ? asJsonb(ref) : ref),
  asText,
  ignoresCase: ({ type }) => type === 'citext',
  // As pg writes a Date: a column without a time zone takes the local time, and drops the rest.
  finerTime(time, digits) {
    const minutes = -(time as Date).getTimezoneOffset();
    const zone = clockTime(new Date(0), Math.abs(minutes)).slice(11, 16);
    return `${clockTime(time as Date)}${digits}${minutes < 0 ? '-' : '+'}${zone}`;
  },
  exact: (_, ref) => asText(ref),
  parameter: (value) => value,
  inList(test) {
    const { column, ref, name, isNegated, ignoresCase } = test;
    // There is no array of arrays of different lengths.
    if (column.isArray) return portableQuerySql.inList(test);
    const list = ignoresCase
      ? `SELECT LOWER("item") FROM unnest(CAST(:${name} AS text[])) "item"`
      : `:${name}`;
    return `${ref} ${isNegated ? '<> ALL' : '= ANY'}(${list})`;
  },
  list: (values) => values,
  like: (text, parameter) => `${text} LIKE ${parameter}`,
  pattern: (like) => like,
  // The nullable side of an outer join cannot be locked.
  lock: (builder, mode) => void builder.setLock(mode, undefined, [builder.escape(builder.alias)]),
  onLocked: (builder, action) => !!builder.setOnLocked(action),
};
