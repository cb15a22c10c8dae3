import { isControl, meaningOf, type Meaning } from './meaning';
import { POSTGRES, statementsOf, type Syntax } from './scanner';

export interface Statement extends Meaning {
  readonly sql: string;
  /** Compiled once and run often: it is kept prepared, and its rows come as arrays of columns. */
  readonly isFixed: boolean;
  /** Stands for some columns of one table. A read selects them all, and a write uses no others. */
  readonly columns?: object | undefined;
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
  return statementOf(sql, syntax, true, columns);
}

export function plainStatement(sql: string, syntax = POSTGRES): Statement {
  return statementOf(sql, syntax, false, undefined);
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

function statementOf(sql: string, syntax: Syntax, isFixed: boolean, columns?: object): Statement {
  const { kind, mayWrite, changesSession, first, isScript, control } = meaningOf(sql, syntax);
  return { sql, isFixed, columns, kind, mayWrite, changesSession, first, isScript, control };
}
