import type { DataSource, EntityMetadata } from 'typeorm';
import { ConfigurationError } from '../../base/errors';
import type { Column, QuerySql } from '../query-sql';

const SQLITE_TYPES = new Set(['sqljs', 'sqlite']);

export const genericQuerySql: QuerySql = {
  direct: undefined,
  sortsNullsLast: false,
  numbersParameters: false,
  quotedText: /'(?:[^'\\]|\\[^])*'|"[^"]*"|`[^`]*`|--.*|\/\*[^]*?\*\//,
  placeholder: /\?/,

  comparable: (_, ref) => ref,
  asText: (ref) => ref,
  exact,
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
  lock(builder, mode) {
    // SQLite has no row locks, and needs none: its transactions are serializable.
    if (!SQLITE_TYPES.has(typeOf(builder.expressionMap.mainAlias!.metadata))) builder.setLock(mode);
  },
};

function exact(column: Column, ref: string): string {
  const type = typeOf(column.entityMetadata);
  if (SQLITE_TYPES.has(type)) return column.type === 'bigint' ? `CAST(${ref} AS text)` : ref;
  // A server's timestamps have microseconds, and a Date has none.
  const isTime = column.type === Date || /^(?:datetime|timestamp)/.test(String(column.type));
  if (type === 'mysql' || type === 'mariadb') return isTime ? `CONCAT(${ref}, '')` : ref;
  if (!isTime && type !== 'oracle') return ref;
  const why = isTime
    ? `sort by the timestamp '${column.propertyPath}'`
    : 'follow its order of nulls';
  throw new ConfigurationError(`On '${type}', streamBy cannot ${why}. Read the rows in pages.`);
}

function typeOf(metadata: EntityMetadata): string {
  // `connection` is the name in TypeORM 0.3.
  const owner = metadata as Partial<Record<'dataSource' | 'connection', DataSource>>;
  return (owner.dataSource ?? owner.connection)!.options.type;
}
