import type { DataSource } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import type { DecisionTables } from './decision-tables';
import type { Dialect, DialectContext } from './dialect';
import type { DriverError, ErrorKind } from './error-kind';
import type { JobTable } from './job-table';
import type { Maintenance } from './maintenance';

type Options = Record<string, unknown>;

/** A kind of database. Each folder beside this file gives one, and only through it is it used. */
export interface Database {
  /** Its options beyond those of every TypeORM driver. */
  readonly keys: readonly string[];
  /** Each problem begins with the option's name. */
  check(options: Options): string[];
  withDefaults?(options: Options, waitTimeoutMs: number): Options;
  open(context: DialectContext): MaybePromise<Dialect>;
  /** Gives nothing for an error that is not of this database's driver. */
  classify(error: DriverError): ErrorKind | undefined;
  readonly maintenance: Maintenance;
  /** Absent where the database cannot take part in `jta`. */
  tables?(dataSource: DataSource): DecisionTables;
  /** Absent where the database cannot hold jobs. */
  jobs?(dataSource: DataSource): JobTable;
}
