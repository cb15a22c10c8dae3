/** Values are compared as the bytes of their text, since MySQL's own `=` ignores case and much else. */
import { types } from 'node:util';
import { sha256, type DirectSql, type Witness } from '../direct-sql';

const bytesOf = (ref: string): string => `CAST(CONVERT(${ref} USING utf8mb4) AS BINARY)`;
const same = (left: string, right: string): string => `${bytesOf(left)} <=> ${bytesOf(right)}`;
const textOf = (frozen: unknown): string => `${frozen as string}`;

const NUMBER: Witness = {
  matches: same,
  toParameter: (frozen) =>
    frozen === null ? null : textOf(typeof frozen === 'boolean' ? Number(frozen) : frozen),
};
const FREE_TEXT: Witness = {
  // In a strict UPDATE, converting bytes that are no text is an error.
  matches: (ref, parameter) =>
    same(
      `IF(CHARSET(${ref}) = 'binary', SHA2(${ref}, 256), SHA2(${bytesOf(ref)}, 256))`,
      parameter,
    ),
  toParameter: (frozen) => (frozen === null ? null : sha256(textOf(frozen))),
};

/** The driver writes a `Date` to the millisecond. TypeORM sees no change in less either. */
function dated(length: number): Witness {
  const thaw = (frozen: unknown): unknown =>
    typeof frozen === 'number' ? new Date(frozen) : frozen;
  return {
    matches: (ref, parameter) =>
      same(
        `LEFT(DATE_FORMAT(${ref}, '%Y-%m-%d %T.%f'), ${length})`,
        `LEFT(${parameter}, ${length})`,
      ),
    freeze: (raw) => (types.isDate(raw) ? raw.getTime() : raw),
    thaw,
    toParameter(frozen) {
      // With the option `dateStrings`.
      if (typeof frozen === 'string') return `${frozen}${frozen.includes('.') ? '' : '.'}000`;
      // The driver would send a zero date, which it reads as an invalid one, as NULL.
      return Number.isNaN(frozen) ? '' : thaw(frozen);
    },
  };
}

/** By the names that TypeORM's driver normalises types to. */
const WITNESSES: [types: string[], Witness][] = [
  [
    ['tinyint', 'smallint', 'mediumint', 'int', 'bigint', 'decimal', 'double', 'year', 'time'],
    NUMBER,
  ],
  [['char', 'varchar', 'tinytext', 'text', 'mediumtext', 'enum', 'uuid'], FREE_TEXT],
  [['date'], dated('2000-01-01'.length)],
  [['datetime', 'timestamp'], dated('2000-01-01 00:00:00.000'.length)],
];

export const direct: DirectSql = {
  updateReturns: false,
  updateReadsFreely: false,
  read: (_, ref) => ref,
  write: (_, parameter) => parameter,
  isSame: same,
  // An older MariaDB stores JSON as longtext, which the driver may have parsed.
  witness: (column, type) =>
    column.type === 'longtext' ? FREE_TEXT : WITNESSES.find(([names]) => names.includes(type))?.[1],
};
