import type { QuerySql } from '../query-sql';
import { POSTGRES } from '../scanner';
import { asJsonb, asText, direct } from './direct-sql';

export const postgresQuerySql: QuerySql = {
  direct,
  sortsNullsLast: true,
  numbersParameters: true,
  syntax: POSTGRES,
  placeholder: /(?<![\w$])\$\d+/,

  comparable: ({ type }, ref) => (type === 'json' ? asJsonb(ref) : ref),
  asText,
  exact: (_, ref) => asText(ref),
  parameter: (value) => value,
  inList({ ref, name, isNegated, ignoresCase }) {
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
};
