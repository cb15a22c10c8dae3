import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { Syntax } from './scanner';

export type Column = EntityMetadata['columns'][number];
export type LockMode = 'pessimistic_read' | 'pessimistic_write';

/** How a statement proves that a column still holds the value that was read from it. */
export interface Witness {
  readonly matches: (ref: string, parameter: string) => string;
  /** Turns what the driver gave into a primitive, which the entity's user cannot change. */
  readonly freeze?: (raw: unknown) => unknown;
  readonly thaw?: (frozen: unknown) => unknown;
  /** Turns a frozen value into the parameter of `matches`. */
  readonly toParameter?: (frozen: unknown) => unknown;
}

/** What it takes to read and write rows without TypeORM's query builder. */
export interface DirectSql {
  /** The expression that TypeORM selects for a column. */
  read(column: Column, ref: string): string;
  /** The expression that TypeORM assigns to it. */
  write(column: Column, parameter: string): string;
  /** Absent where values cannot be compared exactly. `type` is as the driver normalises it. */
  witness(column: Column, type: string): Witness | undefined;
}

export interface ListTest {
  readonly column: Column;
  readonly ref: string;
  /** The name of the parameter that holds what `QuerySql.list` gave. */
  readonly name: string;
  readonly isNegated: boolean;
  readonly ignoresCase: boolean;
}

/** What differs by database in the queries of repositories. A `ref` is a column in SQL. */
export interface QuerySql {
  /** Absent where everything goes through TypeORM. */
  readonly direct: DirectSql | undefined;
  readonly sortsNullsLast: boolean;
  /** Whether `$1` means the same value wherever it stands, and may be an array. */
  readonly numbersParameters: boolean;
  readonly syntax: Syntax;
  /** Matches a placeholder of the driver's. */
  readonly placeholder: RegExp;

  /** The column in a form that can be compared and sorted. */
  comparable(column: Column, ref: string): string;
  asText(ref: string): string;
  /** The column in a form that survives the trip to JavaScript and back. */
  exact(column: Column, ref: string): string;
  /** A value as the driver must get it, to act as it does in TypeORM's queries. */
  parameter(value: unknown, column?: Column): unknown;
  inList(test: ListTest): string;
  list(values: readonly unknown[], ignoresCase: boolean): unknown;
  like(text: string, parameter: string): string;
  /** Takes a `LIKE` pattern in which a backslash escapes the next character. */
  pattern(like: string): string;
  lock(builder: SelectQueryBuilder<ObjectLiteral>, mode: LockMode): void;
}
