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
  /** The expression that TypeORM selects for a column. */
  read(column: Column, ref: string): string;
  /** The expression that TypeORM assigns to it. */
  write(column: Column, parameter: string): string;
  /** Whether two values are exactly the same, or both NULL. */
  isSame(left: string, right: string): string;
  /** Absent where values cannot be compared exactly. `type` is as the driver normalises it. */
  witness(column: Column, type: string): Witness | undefined;
}
