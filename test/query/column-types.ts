/** The types of column that schemas are made of. */
import type { ColumnOptions } from 'typeorm';
import type { Kind } from '../support/databases';

export interface ColumnType {
  readonly name: string;
  readonly options: ColumnOptions;
  /** As an entity holds it. Those of a type that can be a key differ for each `n`. */
  value(n: number): unknown;
  readonly canBeKey?: boolean;
  /** Which operators make sense. Without it: equality and ranges. */
  readonly family?: 'text' | 'array' | 'document';
}

class Code {
  constructor(readonly text: string) {}

  /** TypeORM tells keys apart by their text when it loads a @RelationId. */
  toString() {
    return this.text;
  }
}

/** Some look like placeholders. None is empty: TypeORM takes such a key for a join's missing row. */
const TEXTS = ['ann', 'Ann', "o'hara", ':id', '$1 ?', 'null', 'é%', ':...all', 'a\\b', '10', '9'];
const text = (n: number) => TEXTS[n] ?? `text ${n}`;
const unlessNull = (convert: (value: any) => unknown) => (value: unknown) =>
  value === null || value === undefined ? value : convert(value);
// Applied twice, each of these gives another value.
const CENTS = { to: unlessNull((n) => n * 100), from: unlessNull((n) => n / 100) };
const SHIFT = { to: unlessNull((n) => n + 7), from: unlessNull((n) => n - 7) };
const CODE = {
  to: unlessNull((code) => `#${code.text}`),
  from: unlessNull((stored) => new Code(stored.slice(1))),
};
const NONE_FOR_NULL = {
  to: (value: unknown) => (value === 'none' ? null : value),
  from: (stored: unknown) => stored ?? 'none',
};

const VARCHAR = { type: 'varchar', length: 40 } as const;
export const INT: ColumnType = {
  name: 'int',
  options: { type: 'int' },
  value: (n) => n,
  canBeKey: true,
};
export const TEXT: ColumnType = {
  name: 'text',
  options: VARCHAR,
  value: text,
  canBeKey: true,
  family: 'text',
};

export function columnTypes(kind: Kind): ColumnType[] {
  const per = (postgres: object, sqlite: object, mariadb: object): ColumnOptions =>
    ({ postgres, sqlite, mariadb })[kind];
  const key = (name: string, options: ColumnOptions, value: ColumnType['value']) => ({
    name,
    options,
    value,
    canBeKey: true,
  });
  const types: ColumnType[] = [
    INT,
    INT,
    TEXT,
    TEXT,
    key('bigint', { type: 'bigint' }, (n) => String(5_000_000_000 + n)),
    key(
      'uuid',
      per({ type: 'uuid' }, VARCHAR, VARCHAR),
      (n) => `00000000-0000-4000-8000-${String(n).padStart(12, '0')}`,
    ),
    key(
      'time',
      per({ type: 'timestamptz' }, { type: 'datetime' }, { type: 'datetime', precision: 3 }),
      (n) => new Date(Date.UTC(2024, 0, 1, 0, 0, n >> 1, n)),
    ),
    key('day', { type: 'date' }, (n) => `2024-03-${10 + n}`),
    key('bytes', per({ type: 'bytea' }, { type: 'blob' }, { type: 'varbinary', length: 4 }), (n) =>
      Buffer.from([255, n]),
    ),
    key('cents', { type: 'int', transformer: CENTS }, (n) => n),
    key('code', { ...VARCHAR, transformer: CODE }, (n) => new Code(text(n))),
    { name: 'chain', options: { type: 'int', transformer: [CENTS, SHIFT] }, value: (n) => n },
    {
      name: 'fallback',
      options: { ...VARCHAR, nullable: true, transformer: NONE_FOR_NULL },
      value: (n) => ['none', ''][n] ?? text(n),
    },
    { name: 'boolean', options: { type: Boolean }, value: (n) => n % 2 === 0 },
    { name: 'number', options: { type: Number }, value: (n) => n - 2 },
    {
      name: 'decimal',
      options: { type: 'decimal', precision: 8, scale: 2 },
      value: (n) => `${n}.50`,
    },
    { name: 'float', options: { type: 'double precision' }, value: (n) => n / 4 },
    {
      name: 'enum',
      options: { type: 'simple-enum', enum: ['c', 'a', 'b'] },
      value: (n) => 'abc'[n % 3],
    },
    {
      name: 'list',
      options: { type: 'simple-array' },
      value: (n) => ['a', 'b', 'c'].slice(n % 4),
      family: 'document',
    },
    {
      name: 'json',
      options: per({ type: 'jsonb' }, { type: 'simple-json' }, { type: 'json' }),
      value: (n) => ({ n }),
      family: 'document',
    },
  ];
  if (kind !== 'postgres') return types;
  return [
    ...types,
    {
      name: 'array',
      options: { type: 'int', array: true },
      value: (n) => [1, 2, 3].slice(n % 4),
      family: 'array',
    },
    { name: 'plain json', options: { type: 'json' }, value: (n) => [n], family: 'document' },
  ];
}
