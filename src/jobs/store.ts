import type { DataSource } from 'typeorm';
import { ConfigurationError, messageOf } from '../base/errors';
import { overrideMethods } from '../base/override';
import { report } from '../base/report';
import { now } from '../base/timers';
import { redact, safeCause } from '../config/redact';
import { bounded } from '../connection/bounded';
import type { Lease } from '../connection/pool';
import { databaseOf } from '../dialect/databases';
import type { JobTable, NewJob, Send } from '../dialect/job-table';
import type { Session } from '../dialect/session';
import { execute } from '../seam/execute';
import type { Unit } from '../unit/unit';

const HOLDER = 'the job worker';
const REPORT_EVERY_MS = 60_000;

export function jobTableOf(dataSource: DataSource): JobTable {
  const table = databaseOf(dataSource.options).jobs?.(dataSource);
  if (table) return table;
  throw new ConfigurationError(
    `Jobs need PostgreSQL, better-sqlite3, MariaDB or MySQL, not '${dataSource.options.type}'.`,
  );
}

/** One unit's table of jobs: whether it is there, and on which connection it is reached. */
export class JobStore {
  readonly table: JobTable;
  /** Sends in the transaction of the calling code. */
  readonly inTransaction: Send;
  readonly close: () => void;
  #exists = false;
  /** The transactions that were running when the table was first seen. */
  #early = new WeakSet<object>();
  #creating: Promise<void> | undefined;
  #quietUntil = 0;

  constructor(readonly unit: Unit) {
    const { dataSource } = unit;
    this.table = jobTableOf(dataSource);
    this.inTransaction = (statement, values) =>
      execute(unit, dataSource.manager, statement, values);
    // Tests call it between cases, through `synchronize(true)`.
    const dropDatabase = dataSource.dropDatabase.bind(dataSource);
    this.close = overrideMethods(dataSource, {
      dropDatabase: () => dropDatabase().finally(() => (this.#exists = false)),
    });
  }

  /** In the transaction of the calling code. The first one makes the table. */
  async add(job: NewJob): Promise<void> {
    const { table, unit, inTransaction } = this;
    const transaction = unit.frame().level?.transaction;
    const isEarly = !this.#exists || this.#early.has(transaction!);
    try {
      if (!this.#exists) {
        if (!(await table.exists(inTransaction))) await this.create(inTransaction);
        // The table may be this transaction's own work, and go with its rollback.
        if (transaction) transaction.afterCommit(() => this.#found());
        else this.#found();
      }
      await table.add(inTransaction, unit.name, job, isEarly);
    } catch (error) {
      this.#exists = false;
      throw error;
    }
  }

  /** `send` must be outside the application's transactions. */
  async hasTable(send: Send): Promise<boolean> {
    if (this.#exists) return true;
    const exists = await this.table.exists(send);
    if (exists) this.#found();
    return exists;
  }

  /**
   * Where there is one writer, `send` makes the table. Elsewhere a connection beyond the pool does,
   * since DDL may commit the caller's work, or make others wait for its end.
   */
  async create(send: Send): Promise<void> {
    const { table, unit } = this;
    const { connectSpare } = unit.dialect;
    if (!connectSpare) return table.create(send);
    const create = async (spare: Send): Promise<void> => {
      try {
        await table.create(spare);
      } catch (error) {
        // Another replica may have won the race.
        if (!(await table.exists(spare))) throw error;
      }
    };
    this.#creating ??= connectSpare()
      .then((session) => this.#on({ session, release: () => session.release() }, create))
      .catch((error: unknown) => {
        throw this.#problem(
          `could not create ${table.name}`,
          error,
          ` If its role may not, add JobTableMigration to the unit's migrations and run them.`,
        );
      })
      .finally(() => (this.#creating = undefined));
    return this.#creating;
  }

  /**
   * Runs `work` apart from any transaction of the application's. With `poolWaitMs`, it goes beyond a
   * pool that stays full for that long. `isAtomic` puts its statements into one transaction.
   */
  async use<T>(
    work: (send: Send) => Promise<T>,
    { poolWaitMs, isAtomic = false }: { poolWaitMs?: number; isAtomic?: boolean } = {},
  ): Promise<T> {
    const { pools, dialect } = this.unit;
    const lease = await pools.acquireOrSpare(HOLDER, poolWaitMs);
    // At a stronger level, two workers that meet would fail or block each other.
    const isPlain = dialect.isShared || dialect.isolation(undefined) === 'READ COMMITTED';
    if (isPlain && !isAtomic) return this.#on(lease, work);
    return this.#on(lease, async (send, session) => {
      try {
        await session.begin({ isolation: 'READ COMMITTED', readOnly: false, mayDecide: false });
        const result = await work(send);
        await session.commit();
        return result;
      } catch (error) {
        await session.rollback();
        throw error;
      }
    });
  }

  /** Tells `onError` of trouble with the table, though not at each poll of an outage. */
  readonly failed = (error: unknown): void => {
    this.#exists = false;
    if (now() < this.#quietUntil) return;
    this.#quietUntil = now() + REPORT_EVERY_MS;
    report(this.unit.host, this.#problem('could not reach its jobs', error, ' It keeps trying.'));
  };

  /** What a sandbox has made, it takes away again. */
  #found(): void {
    const { host } = this.unit;
    if (!this.#exists) this.#early = new WeakSet(host.running);
    this.#exists = !host.isSandboxed;
  }

  #problem(what: string, error: unknown, advice: string): ConfigurationError {
    const { name, dataSource } = this.unit;
    return new ConfigurationError(
      `Unit '${name}' ${what}: ${redact(messageOf(error), dataSource.options)}.${advice}`,
      safeCause(error, dataSource.options),
    );
  }

  async #on<T>(
    lease: Pick<Lease, 'session' | 'release'>,
    work: (send: Send, session: Session) => Promise<T>,
  ): Promise<T> {
    const { session } = lease;
    try {
      const done = work((statement, values) => session.execute(statement, values), session);
      return await bounded(session, done, this.unit.waitTimeoutMs);
    } finally {
      lease.release();
    }
  }
}
