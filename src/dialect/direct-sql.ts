import crypto from 'node:crypto';
import type { EntityMetadata } from 'typeorm';

type Column = EntityMetadata['columns'][number];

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
  /** Whether an UPDATE takes `RETURNING`. */
  readonly updateReturns: boolean;
  /** Whether an UPDATE may read other rows, of any table, without locking them. */
  readonly updateReadsFreely: boolean;
  /** The expression that TypeORM selects for a column. */
  read(column: Column, ref: string): string;
  /** The expression that TypeORM assigns to it. */
  write(column: Column, parameter: string): string;
  /** Whether two values are exactly the same, or both NULL. */
  isSame(left: string, right: string): string;
  /** Absent where values cannot be compared exactly. `type` is as the driver normalises it. */
  witness(column: Column, type: string): Witness | undefined;
}

/** Stands for a value that may be a secret or large, since a server may log what it is sent. */
export function sha256(text: string): string {
  // Node has the quicker one from 20.12 on.
  return crypto.hash?.('sha256', text) ?? crypto.createHash('sha256').update(text).digest('hex');
}
