/** The tables that writers fill, and the check of them, which reads through plain TypeORM. */
import { DataSource, type DataSourceOptions } from 'typeorm';
import { openUnits } from 'typeorm-units';
import { handleReceipts, WITH_JOB } from './receipts';
import { until } from './until';
import type { Tally } from './writer';

export type Sources = Record<string, DataSourceOptions>;

export interface Audit {
  readonly stored: number;
  readonly receipts: number;
  readonly faults: {
    /** In some of the units that it wrote to, but not in all. */
    readonly split: number;
    /** Acknowledged, but in no unit. */
    readonly lost: number;
    /** Its caller was told that it is rolled back. */
    readonly storedThoughRefused: number;
    /** Prepared branches, decision rows and jobs. */
    readonly leftOver: number;
    /** Of a transaction that is stored or acknowledged, and with no receipt. */
    readonly jobsLost: number;
    readonly jobsDoubled: number;
    /** Of a transaction that is stored nowhere. */
    readonly jobsFromNowhere: number;
  };
}

const PREPARED = 'SELECT gid FROM pg_prepared_xacts WHERE database = current_database()';
const JOBS_TABLE = 'typeorm_units_jobs';

export async function withDataSource<T>(
  options: DataSourceOptions,
  work: (dataSource: DataSource) => Promise<T>,
): Promise<T> {
  const dataSource = await new DataSource(options).initialize();
  return work(dataSource).finally(() => dataSource.destroy());
}

export async function createBooks(sources: Sources): Promise<void> {
  for (const options of Object.values(sources)) {
    await withDataSource(options, async (dataSource) => {
      await dataSource.query('CREATE TABLE entry (id text PRIMARY KEY, units text NOT NULL)');
      // With no key, so that a job which commits twice shows.
      await dataSource.query('CREATE TABLE receipt (id text NOT NULL)');
    });
  }
}

/** Starts the application once more, which recovers and runs the jobs that are left, and counts. */
export async function audit(sources: Sources, { committed, refused }: Tally): Promise<Audit> {
  await finishJobs(sources);
  await (await openUnits({ units: sources, strategy: 'jta' })).close();

  const missingFrom = new Map<string, Set<string>>();
  const receipts = new Map<string, number>();
  let leftOver = 0;
  for (const [unit, options] of Object.entries(sources)) {
    await withDataSource(options, async (dataSource) => {
      const rows = (sql: string) => dataSource.query<{ id: string; units: string }[]>(sql);
      for (const { id, units } of await rows('SELECT id, units FROM entry')) {
        if (!missingFrom.has(id)) missingFrom.set(id, new Set(units.split(',')));
        missingFrom.get(id)!.delete(unit);
      }
      for (const { id } of await rows('SELECT id FROM receipt')) {
        receipts.set(id, (receipts.get(id) ?? 0) + 1);
      }
      leftOver += (await rows('SELECT id FROM typeorm_units_decisions')).length;
      leftOver += await countJobs(dataSource);
      if (options.type === 'postgres') leftOver += (await rows(PREPARED)).length;
    });
  }

  const count = <T>(all: Iterable<T>, test: (one: T) => boolean) => [...all].filter(test).length;
  const owed = new Set([...missingFrom.keys(), ...committed]);
  const faults = {
    split: count(missingFrom.values(), ({ size }) => size > 0),
    lost: count(committed, (id) => !missingFrom.has(id)),
    storedThoughRefused: count(refused, (id) => missingFrom.has(id)),
    leftOver,
    jobsLost: count(owed, (id) => id.endsWith(WITH_JOB) && !receipts.has(id)),
    jobsDoubled: count(receipts.values(), (times) => times > 1),
    jobsFromNowhere: count(receipts.keys(), (id) => !missingFrom.has(id)),
  };
  return { stored: missingFrom.size, receipts: receipts.size, faults };
}

async function finishJobs(sources: Sources): Promise<void> {
  await using units = await openUnits({ units: sources, strategy: 'jta', onError: () => {} });
  handleReceipts(units);
  const counts = () => Object.keys(sources).map((unit) => countJobs(units.dataSource(unit)));
  await until(async () => (await Promise.all(counts())).every((count) => count === 0));
}

/** The table is made at its first use. Its rows named '@' are leases. */
async function countJobs(dataSource: DataSource): Promise<number> {
  const runner = dataSource.createQueryRunner();
  const exists = await runner.hasTable(JOBS_TABLE).finally(() => runner.release());
  if (!exists) return 0;
  const sql = `SELECT count(*) AS count FROM ${JOBS_TABLE} WHERE name <> '@'`;
  return Number((await dataSource.query<{ count: unknown }[]>(sql))[0]!.count);
}
