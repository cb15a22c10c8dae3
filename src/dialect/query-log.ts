import { QueryFailedError, type DataSource, type Logger, type QueryRunner } from 'typeorm';
import { ignore } from '../base/maybe-promise';
import { warn } from '../base/report';
import { now } from '../base/timers';

export const SILENT: Logger = {
  logQuery: ignore,
  logQueryError: ignore,
  logQuerySlow: ignore,
  logSchemaBuild: ignore,
  logMigration: ignore,
  log: ignore,
};

/** Tells TypeORM's logger what its own query runners would. */
export class QueryLog {
  constructor(private readonly dataSource: DataSource) {}

  /** Gives the start time for `done`. */
  sent(sql: string, values?: readonly unknown[], runner?: QueryRunner): number {
    const { logger, options } = this.dataSource;
    logger.logQuery(sql, values as unknown[], runner);
    return options.maxQueryExecutionTime ? now() : 0;
  }

  done(start: number, sql: string, values?: readonly unknown[], runner?: QueryRunner): void {
    if (start === 0) return;
    const { logger, options } = this.dataSource;
    const elapsed = Math.round(now() - start);
    if (elapsed > options.maxQueryExecutionTime!) {
      logger.logQuerySlow(elapsed, sql, values as unknown[], runner);
    }
  }

  failed(
    error: unknown,
    sql: string,
    values?: readonly unknown[],
    runner?: QueryRunner,
  ): QueryFailedError {
    this.dataSource.logger.logQueryError(error as Error, sql, values as unknown[], runner);
    return new QueryFailedError(sql, values as unknown[], error as Error);
  }

  /** For `COMMIT` and `ROLLBACK`: a logger that throws must not change how a transaction ends. */
  note(sql: string): void {
    try {
      this.dataSource.logger.logQuery(sql);
    } catch (error) {
      warn(error);
    }
  }
}
