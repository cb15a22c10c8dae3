import type { DirectSql, Witness } from '../direct-sql';
import type { Column } from '../query-sql';

export const read = ({ type }: Column, ref: string): string =>
  type === 'jsonb' ? `json(${ref})` : ref;

const BINARY: Witness = { matches: (ref, parameter) => `${ref} IS ${parameter} COLLATE BINARY` };

export const direct: DirectSql = {
  updateReturns: true,
  updateReadsFreely: true,
  read,
  write: ({ type }, name) => (type === 'jsonb' ? `jsonb(${name})` : name),
  isSame: BINARY.matches,
  witness: ({ isArray }, type) => (isArray || type === 'blob' ? undefined : BINARY),
};
