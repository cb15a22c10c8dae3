export type StatementKind =
  | 'read'
  | 'write'
  /** Begins or ends a transaction. */
  | 'control'
  /** Anything else, such as `SET` or `PRAGMA`. */
  | 'other';

export interface Statement {
  readonly sql: string;
  readonly kind: StatementKind;
  /** Compiled once and run often: it is kept prepared, and its rows come as arrays of columns. */
  readonly isFixed: boolean;
  /** Stands for some columns of one table. A read selects them all, and a write uses no others. */
  readonly columns?: object | undefined;
}

export interface Result {
  /** Arrays for a fixed statement, otherwise objects. */
  readonly rows: unknown[];
  readonly affected: number | undefined;
  /** What TypeORM's `query()` gives on this database. */
  readonly raw: unknown;
  /** What TypeORM hands to `afterQuery` subscribers, where that is not `raw`. */
  readonly driverResult?: unknown;
}

/** `sql` holds the driver's own placeholders. */
export function fixedStatement(sql: string, columns?: object): Statement {
  return { sql, kind: kindOf(sql), isFixed: true, columns };
}

export function plainStatement(sql: string): Statement {
  return { sql, kind: kindOf(sql), isFixed: false };
}

const FIRST_WORD = /(?:[\s(]|--[^\n]*(?:\n|$)|\/\*(?:[^*]|\*(?!\/))*\*\/)*(\w+)/y;
const CONTROL =
  /^(?:commit|end|abort|rollback(?!(?:\s+(?:work|transaction))?\s+to\b)|(?:start|prepare)\s+transaction|begin(?=\s*(?:;|$)|\s+(?:tran|work|deferred|immediate|exclusive|isolation|read)))\b/i;
const WRITE_IN_WITH =
  /\b(?:insert\s+into|delete\s+from|merge\s+into|update\s+\S+(?:\s+\S+){0,2}\s+set)\b/i;
const READS = new Set(['select', 'values', 'table', 'show']);
const WRITES = new Set('insert update delete merge replace truncate create alter drop'.split(' '));

/** A guess from the first word. What must hold is also checked against the database's answer. */
function kindOf(sql: string): StatementKind {
  FIRST_WORD.lastIndex = 0;
  const word = FIRST_WORD.exec(sql)?.[1]?.toLowerCase() ?? '';
  if (READS.has(word)) return 'read';
  if (WRITES.has(word)) return 'write';
  if (word === 'with') return WRITE_IN_WITH.test(sql) ? 'write' : 'read';
  return CONTROL.test(sql.slice(FIRST_WORD.lastIndex - word.length)) ? 'control' : 'other';
}

/** Whether the statement may leave something on its connection that later ones rely on. */
export function changesSession({ sql, kind }: Statement): boolean {
  return (
    kind === 'other' ||
    /\b(?:set_config|pg_(?:try_)?advisory_lock|get_lock|temp|temporary)\b/i.test(sql)
  );
}
