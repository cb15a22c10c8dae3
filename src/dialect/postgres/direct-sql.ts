import { sha256, type DirectSql, type Witness } from '../direct-sql';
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
const thaw = (frozen: unknown): unknown => JSON.parse(frozen as string);
const AS_JSON = { thaw, freeze: (raw: unknown) => (raw === null ? null : JSON.stringify(raw)) };
const ARRAY: Witness = { ...AS_JSON, matches: same, toParameter: thaw };
const ARRAY_AS_TEXT: Witness = {
  ...ARRAY,
  matches: (ref, parameter) => same(`CAST(${ref} AS text[])`, parameter),
};

function byDigest(read: (ref: string) => string, print: (frozen: unknown) => string): Witness {
  return {
    matches: (ref, parameter) =>
      same(`encode(sha256(convert_to(${asText(read(ref))}, 'UTF8')), 'hex')`, parameter),
    toParameter: (frozen) => (frozen === null ? null : sha256(print(frozen))),
  };
}

/** As the server prints jsonb. Where it has another form, such as 1.0, the proof merely fails. */
function printJsonb(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(printJsonb).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const members = Object.entries(value)
    .sort(([a], [b]) => Buffer.byteLength(a) - Buffer.byteLength(b) || (a < b ? -1 : 1))
    .map(([key, member]) => `${JSON.stringify(key)}: ${printJsonb(member)}`);
  return `{${members.join(', ')}}`;
}

const FREE_TEXT = byDigest((ref) => ref, String);
const JSON_TEXT: Witness = { ...AS_JSON, ...FREE_TEXT };
const JSONB: Witness = {
  ...AS_JSON,
  ...byDigest(
    (ref) => `to_jsonb(${ref})`,
    (frozen) => printJsonb(thaw(frozen)),
  ),
};

/**
 * For one value and for an array, by the names that TypeORM's driver normalises types to. An array
 * is frozen as JSON, which would keep neither a date nor a number that is not finite.
 */
const WITNESSES: [types: string[], one: Witness, array?: Witness][] = [
  [['smallint', 'integer', 'boolean'], PLAIN, ARRAY],
  [['real', 'double precision'], PLAIN],
  [['numeric'], TEXT],
  [['bigint', 'enum'], TEXT, ARRAY_AS_TEXT],
  [['character varying', 'text', 'uuid'], FREE_TEXT, JSONB],
  [['citext'], FREE_TEXT],
  [['date'], DATE],
  [['timestamp without time zone', 'timestamp with time zone'], TIMESTAMP],
  [['json'], JSON_TEXT],
  [['jsonb'], JSONB],
];

function witness({ isArray }: Column, type: string): Witness | undefined {
  return WITNESSES.find(([types]) => types.includes(type))?.[isArray ? 2 : 1];
}

export const direct: DirectSql = {
  updateReturns: true,
  updateReadsFreely: true,
  read: (_, ref) => ref,
  write: (_, parameter) => parameter,
  isSame: same,
  witness,
};
