import type { Readable } from 'node:stream';
import { QueryResult, TypeORMError, type QueryRunner, type ReplicationMode } from 'typeorm';
import { andThen, ignore, toPromise } from '../base/maybe-promise';
import { plainStatement, type Result } from '../dialect/statement';
import type { Unit } from '../unit/unit';
import { sendThrough } from './execute';
import { ROUTE, type RoutedRunner } from './lookup';
import { connectGuarded } from './native';
import { Route } from './route';
import { openStream } from './stream';

/** The members of a driver's query runner that ours builds on. */
interface NativeRunner {
  broadcaster: unknown;
  beforeMigration(): Promise<void>;
  afterMigration(): Promise<void>;
}

/**
 * Makes query runners for a unit. They inherit the driver's schema methods, and replace all that
 * has to do with connections and transactions.
 */
export function runnerFactory(
  unit: Unit,
  broadcasterFor: (runner: QueryRunner, route: Route) => unknown,
): (mode: ReplicationMode) => RoutedRunner {
  const { driver } = unit.dataSource;
  const { syntax } = unit.dialect.querySql;
  const Native = driver.createQueryRunner('master').constructor as new (
    ...args: unknown[]
  ) => NativeRunner;

  class UnitQueryRunner extends Native {
    readonly [ROUTE]: Route;

    constructor(mode: ReplicationMode) {
      super(driver, mode);
      this[ROUTE] = new Route(unit, mode === 'slave');
      this.broadcaster = broadcasterFor(this.#self, this[ROUTE]);
    }

    get #self(): RoutedRunner {
      return this as unknown as RoutedRunner;
    }

    // TypeORM's constructor assigns these two.
    get isTransactionActive(): boolean {
      return this[ROUTE].frame().level !== undefined || this[ROUTE].connection.isInRawTransaction;
    }
    set isTransactionActive(_: boolean) {}
    get isReleased(): boolean {
      return this[ROUTE].isReleased;
    }
    set isReleased(_: boolean) {}

    connect(): Promise<unknown> {
      return toPromise(() => connectGuarded(this[ROUTE]));
    }

    release(): Promise<void> {
      const release = (): Promise<void> => toPromise(() => this[ROUTE].release());
      return this[ROUTE].isMigrating ? this.#abandonMigration().then(release, release) : release();
    }

    /** TypeORM skips `afterMigration()` when one fails. That failure is the one to report. */
    async #abandonMigration(): Promise<void> {
      while (this[ROUTE].hasOwnTransaction) await this.rollbackTransaction();
      await this.afterMigration();
    }

    startTransaction(isolation?: unknown): Promise<void> {
      return this[ROUTE].startTransaction(isolation, this.#self);
    }

    commitTransaction(): Promise<void> {
      return this[ROUTE].commitTransaction();
    }

    rollbackTransaction(): Promise<void> {
      return this[ROUTE].rollbackTransaction();
    }

    query(sql: string, values?: unknown[], isStructured = false): Promise<unknown> {
      return toPromise(() => {
        if (values && !Array.isArray(values) && !unit.dialect.takesNamedValues) {
          throw new TypeORMError('The parameters of a query must be an array.');
        }
        const result = sendThrough(this.#self, plainStatement(sql, syntax), values);
        return andThen(result, isStructured ? toQueryResult : ({ raw }) => raw);
      });
    }

    async stream(
      sql: string,
      values?: unknown[],
      onEnd: () => void = ignore,
      onError: (error: unknown) => void = ignore,
    ): Promise<Readable> {
      const stream = await openStream(this[ROUTE], this.#self, sql, values);
      // TypeORM releases its runner in these callbacks, so one closed early counts as ended.
      return stream
        .on('end', onEnd)
        .on('error', onError)
        .on('close', () => stream.readableEnded || stream.errored || onEnd());
    }

    // SQLite's foreign keys are off between these two, and must not be for anybody else.
    override async beforeMigration(): Promise<void> {
      await this[ROUTE].setMigrating(true);
      await super.beforeMigration();
    }

    override async afterMigration(): Promise<void> {
      await super.afterMigration();
      await this[ROUTE].setMigrating(false);
    }

    /** As in TypeORM, but it leaves alone a transaction that the runner has only joined. */
    async [Symbol.asyncDispose](): Promise<void> {
      try {
        while (this[ROUTE].hasOwnTransaction) await this.commitTransaction();
      } finally {
        await this.release();
      }
    }
  }

  return (mode) => new UnitQueryRunner(mode) as unknown as RoutedRunner;
}

function toQueryResult({ raw, rows, affected }: Result): QueryResult {
  return Object.assign(new QueryResult(), { raw, records: rows, affected });
}
