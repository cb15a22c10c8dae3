import type { Readable } from 'node:stream';
import { QueryResult, TypeORMError, type QueryRunner, type ReplicationMode } from 'typeorm';
import { andThen, ignore, toPromise } from '../base/maybe-promise';
import { partsOf, plainStatement, type Statement, type Result } from '../dialect/statement';
import type { Unit } from '../unit/unit';
import { sendThrough, toCaller } from './execute';
import { ROUTE, type RoutedRunner } from './lookup';
import { migrationRefusal } from './migration-refusal';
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
    #owesAfterMigration = false;

    constructor(mode: ReplicationMode) {
      super(driver, mode);
      this[ROUTE] = new Route(unit, mode === 'slave', this.#self);
      this.broadcaster = broadcasterFor(this.#self, this[ROUTE]);
    }

    get #self(): RoutedRunner {
      return this as unknown as RoutedRunner;
    }

    // TypeORM's constructor assigns these two.
    get isTransactionActive(): boolean {
      return this[ROUTE].isTransactionActive;
    }
    set isTransactionActive(_: boolean) {}
    get isReleased(): boolean {
      return this[ROUTE].refusesAsReleased;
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
      await this[ROUTE].own.rollbackAll();
      await this.afterMigration();
    }

    startTransaction(isolation?: unknown): Promise<void> {
      return this[ROUTE].own.start({ isolation });
    }

    async commitTransaction(): Promise<void> {
      await this[ROUTE].own.commit();
      if (this.#owesAfterMigration) await this.afterMigration();
    }

    async rollbackTransaction(): Promise<void> {
      await this[ROUTE].own.rollback();
      if (this.#owesAfterMigration) await this.afterMigration();
    }

    query(sql: string, values?: unknown[], isStructured = false): Promise<unknown> {
      return toCaller(() => {
        if (values && !Array.isArray(values) && !unit.dialect.takesNamedValues) {
          throw new TypeORMError('The parameters of a query must be an array.');
        }
        const statement = plainStatement(sql, syntax);
        const followed = statement.control && this.#follow(statement, values);
        const result = followed
          ? followed.then(noRows)
          : sendThrough(this.#self, statement, values);
        return andThen(result, isStructured ? toQueryResult : ({ raw }) => raw);
      });
    }

    #follow(statement: Statement, values: unknown[] | undefined): Promise<void> | undefined {
      const { own } = this[ROUTE];
      if (!statement.isScript) return own.follow(statement);
      // Only there does TypeORM take a script, and only without values.
      const isTaken = syntax.family === 'postgres' && !values?.length && own.followsSql;
      const parts = isTaken ? partsOf(statement.sql, syntax) : undefined;
      if (!parts || parts.length < 2) return undefined;
      return parts.reduce(
        (sent, part) => sent.then(() => this.query(part)).then(ignore),
        Promise.resolve(),
      );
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
      const route = this[ROUTE];
      const isUnused = route.own.isUnused;
      const refusal = await migrationRefusal(route, this.#self);
      if (refusal && !isUnused) throw refusal;
      // To revert a migration, TypeORM begins its transaction too early for the keys to go off.
      if (refusal) await route.own.commit();
      await route.setMigrating(true);
      await super.beforeMigration();
      if (refusal) await this.startTransaction();
    }

    override async afterMigration(): Promise<void> {
      this.#owesAfterMigration = this[ROUTE].own.frame !== undefined;
      if (this.#owesAfterMigration) return;
      await super.afterMigration();
      await this[ROUTE].setMigrating(false);
    }

    /** As in TypeORM, but it leaves alone a transaction that the runner has only joined. */
    async [Symbol.asyncDispose](): Promise<void> {
      try {
        while (this[ROUTE].own.frame) await this.commitTransaction();
      } finally {
        await this.release();
      }
    }
  }

  return (mode) => new UnitQueryRunner(mode) as unknown as RoutedRunner;
}

function noRows(): Result {
  return { rows: [], raw: [], affected: undefined };
}

function toQueryResult({ raw, rows, affected }: Result): QueryResult {
  return Object.assign(new QueryResult(), { raw, records: rows, affected });
}
