import { isControl, meaningOf, type Meaning } from './meaning';
import { POSTGRES, statementsOf, type Syntax } from './scanner';

/** What shows whether the types that a server has given to its parameters still hold. */
export interface Reuse {
  /** Stands for some columns of one table. A read by key selects them all, and a write uses no others. */
  readonly columns?: object | undefined;
  /** For any other read: whether it selects each column that its values are compared with. */
  readonly showsTypes?: boolean | undefined;
}

export interface Statement extends Meaning, Reuse {
  readonly sql: string;
  /** Compiled once and run often: it may be kept prepared, and its rows come as arrays of columns. */
  readonly isFixed: boolean;
  /** Which of its values only the database may see: the caller has not sent them, and may be unaware. */
  readonly hidden?: readonly boolean[];
  /** Sent on the driver's own connection, where what may follow a failure is the database's to say. */
  readonly isNative?: boolean;
  /** Its rows go to the caller as they come. */
  readonly isStream?: boolean;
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
export function fixedStatement(sql: string, columns?: object, syntax = POSTGRES): Statement {
  return statementOf(sql, syntax, true, { columns });
}

export function plainStatement(sql: string, syntax = POSTGRES): Statement {
  return statementOf(sql, syntax, false, {});
}

/** The values for errors, loggers, subscribers and tracers. */
export function shownValues(
  { hidden }: Statement,
  values: readonly unknown[] | undefined,
): readonly unknown[] | undefined {
  return hidden ? values?.map((value, at) => (hidden[at] ? '(hidden)' : value)) : values;
}

/** Cuts a script around each statement that begins or ends a transaction. */
export function partsOf(sql: string, syntax: Syntax): string[] | undefined {
  const cuts = statementsOf(sql, syntax)?.filter(
    ({ command }, at, all) => at === 0 || isControl(command) || isControl(all[at - 1]!.command),
  );
  return cuts?.map(({ start }, at) => sql.slice(start, cuts[at + 1]?.start));
}

/** All have the same members in the same order, which keeps the code that reads them fast. */
export function statementOf(
  sql: string,
  syntax: Syntax,
  isFixed: boolean,
  reuse: Reuse,
): Statement {
  const { kind, mayWrite, changesSession, first, isScript, control } = meaningOf(sql, syntax);
  const { columns, showsTypes } = reuse;
  // prettier-ignore
  return {
    sql, isFixed, columns, showsTypes, kind, mayWrite, changesSession, first, isScript, control,
  };
}
