import type { Column, QuerySql } from './query-sql';
import { STANDARD } from './scanner';

/** What most databases accept. Every query goes through TypeORM's builder. */
export const portableQuerySql: Omit<QuerySql, 'exact'> = {
  direct: undefined,
  sortsNullsLast: false,
  numbersParameters: false,
  syntax: STANDARD,
  placeholder: /\?/,

  comparable: (_, ref) => ref,
  asText: (ref) => ref,
  ignoresCase: () => false,
  finerTime: (time, digits) => (typeof time === 'string' ? time : clockTime(time)) + digits,
  parameter: (value) => value,
  inList: ({ ref, name, isNegated }) => `${ref} ${isNegated ? 'NOT IN' : 'IN'} (:...${name})`,
  list: (values, ignoresCase) =>
    ignoresCase ? values.map((value) => String(value).toLowerCase()) : values,
  // How a backslash is written in a literal depends on the server's settings.
  like: (text, parameter) => `${text} LIKE ${parameter} ESCAPE '!'`,
  pattern: (like) =>
    like.replace(/\\([^])|!/g, (match, escaped?: string) => {
      const literal = escaped ?? match;
      return '%_!'.includes(literal) ? `!${literal}` : literal;
    }),
  lock: (builder, mode) => void builder.setLock(mode),
  // TypeORM leaves it out where it knows no SQL for it.
  onLocked: (builder, action) => /(?:NOWAIT|LOCKED)$/.test(builder.setOnLocked(action).getQuery()),
};

/** What a clock shows that is so many minutes ahead of UTC, to the millisecond. */
export function clockTime(time: Date, minutes = -time.getTimezoneOffset()): string {
  return new Date(time.getTime() + minutes * 60_000).toISOString().slice(0, -1).replace('T', ' ');
}

/** A server's timestamps have microseconds, and a Date has none. */
export function isTimestamp({ type }: Column): boolean {
  return type === Date || /^(?:datetime|timestamp)/.test(String(type));
}
