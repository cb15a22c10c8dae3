import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { DirectSql } from './direct-sql';
import type { Syntax } from './scanner';

type Builder = SelectQueryBuilder<ObjectLiteral>;

export type Column = EntityMetadata['columns'][number];
export type LockMode = 'pessimistic_read' | 'pessimistic_write';

export interface Lock {
  readonly mode: LockMode | 'for_no_key_update' | 'for_key_share';
  readonly onLocked?: 'nowait' | 'skip_locked';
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
  /** Whether it is quicker to put a limit into a subquery, and to join the rows of that. */
  readonly joinsBeforeLimit?: boolean;
  /** Whether a page's statement should also count, which saves a round trip. */
  readonly countsWithPage?: boolean;
  /** Whether a locking read that has to sort also locks the rows beyond its limit. */
  readonly locksAllThatItSorts?: boolean;
  /** Whether `$1` means the same value wherever it stands, and may be an array. */
  readonly numbersParameters: boolean;
  readonly syntax: Syntax;
  /** Matches a placeholder of the driver's. */
  readonly placeholder: RegExp;

  /** The column in a form that can be compared and sorted. */
  comparable(column: Column, ref: string): string;
  asText(ref: string): string;
  /** Whether the column ignores the case of letters, although its text does not. */
  ignoresCase(column: Column): boolean;
  /** A time as TypeORM would send it, with more digits after its milliseconds. */
  finerTime(time: Date | string, digits: string, options: object): string;
  /** The column in a form that survives the trip to JavaScript and back. */
  exact(column: Column, ref: string): string;
  /** A value as the driver must get it, to act as it does in TypeORM's queries. */
  parameter(value: unknown, column?: Column): unknown;
  /** A value in a form that the database compares exactly with the column, where it needs one. */
  operand?(value: unknown, column: Column): unknown;
  inList(test: ListTest): string;
  list(values: readonly unknown[], ignoresCase: boolean): unknown;
  like(text: string, parameter: string): string;
  /** Takes a `LIKE` pattern in which a backslash escapes the next character. */
  pattern(like: string): string;
  /** Given where a read sees the newest rows only if it ends in this, and else the transaction's snapshot. */
  lockClause?(lock: Lock): string;
  lock(builder: Builder, mode: Lock['mode']): void;
  /** Says what its lock does with a row that is locked already. False if it cannot. */
  onLocked(builder: Builder, action: NonNullable<Lock['onLocked']>): boolean;
}
