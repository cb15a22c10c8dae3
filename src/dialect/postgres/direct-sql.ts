import type { DirectSql, Witness } from '../direct-sql';
import type { Column } from '../query-sql';

export const asText = (ref: string): string => `CAST(${ref} AS text)`;
export const asJsonb = (ref: string): string => `CAST(${ref} AS jsonb)`;
const same = (left: string, right: string): string => `${left} IS NOT DISTINCT FROM ${right}`;
const toDate = (frozen: unknown): unknown =>
  typeof frozen === 'number' && Number.isFinite(frozen) ? new Date(frozen) : frozen;

const PLAIN: Witness = { matches: same };
const TEXT: Witness = { matches: (ref, parameter) => same(asText(ref), parameter) };
const DATE: Witness = {
  matches: same,
  freeze: (raw) => (raw instanceof Date ? raw.getTime() : raw),
  thaw: toDate,
  toParameter: toDate,
};
// A Date has no microseconds, so TypeORM sees no change in them either.
const TIMESTAMP: Witness = {
  ...DATE,
  matches: (ref, parameter) => same(`date_trunc('milliseconds', ${ref})`, parameter),
};
const JSON_TEXT: Witness = {
  ...TEXT,
  freeze: (raw) => (raw === null ? null : JSON.stringify(raw)),
  thaw: (frozen) => JSON.parse(frozen as string) as unknown,
};
const JSONB: Witness = { ...JSON_TEXT, matches: (ref, parameter) => same(asJsonb(ref), parameter) };

const ARRAY: Witness = { ...JSON_TEXT, matches: same, toParameter: JSON_TEXT.thaw! };
const TEXT_ARRAY: Witness = {
  ...ARRAY,
  matches: (ref, parameter) => same(`CAST(${ref} AS text[])`, parameter),
};

/** By the names that TypeORM's driver normalises types to. */
const WITNESSES: [Witness, string[]][] = [
  [PLAIN, ['smallint', 'integer', 'real', 'double precision', 'boolean']],
  [TEXT, ['bigint', 'numeric', 'character varying', 'text', 'citext', 'uuid', 'enum']],
  [DATE, ['date']],
  [TIMESTAMP, ['timestamp without time zone', 'timestamp with time zone']],
  [JSON_TEXT, ['json']],
  [JSONB, ['jsonb']],
];

function witness({ isArray }: Column, type: string): Witness | undefined {
  const found = WITNESSES.find(([, types]) => types.includes(type))?.[0];
  if (!isArray) return found;
  // JSON would not keep a date, nor a number that is not finite.
  if (['numeric', 'real', 'double precision'].includes(type)) return undefined;
  return found === TEXT ? TEXT_ARRAY : found === PLAIN ? ARRAY : undefined;
}

export const direct: DirectSql = {
  read: (_, ref) => ref,
  write: (_, parameter) => parameter,
  isSame: same,
  witness,
};
