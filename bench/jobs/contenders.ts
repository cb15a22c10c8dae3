/** What each library does in the benchmark of jobs. Every job is taken and ended on its own. */
import { Logger, makeWorkerUtils, run } from 'graphile-worker';
import { openUnits, runInTransaction } from 'typeorm-units';

/** Jobs at once, and connections, in each replica. */
export const CONCURRENCY = 10;
const INSERT = 'INSERT INTO effect (n) VALUES ($1)';

export interface Payload {
  readonly n: number;
}

export type Stop = () => Promise<unknown>;

export interface Contender {
  readonly table: string;
  /** Adds jobs with the numbers 1 to `$1`, faster than one by one. */
  readonly fillSql: string;
  /** The function that it gives stores one job in a transaction of its own. */
  produce(url: string): Promise<[(payload: Payload) => Promise<unknown>, Stop]>;
  consume(url: string, writes: boolean, onJob: () => void): Promise<Stop>;
}

const open = (url: string): ReturnType<typeof openUnits> =>
  openUnits({ units: { main: { type: 'postgres', url, poolSize: CONCURRENCY } } });

const ours: Contender = {
  table: 'typeorm_units_jobs',
  fillSql:
    `INSERT INTO typeorm_units_jobs (slot, id, name, payload, unit, run_at) ` +
    `SELECT id, id, 'work', json_build_object('n', n), 'main', n FROM generate_series(1, $1::int) n, ` +
    `overlay(gen_random_uuid()::text PLACING lpad(to_hex(n), 8, '0') FROM 1) id`,
  async produce(url) {
    const units = await open(url);
    const enqueue = (payload: Payload): Promise<void> =>
      runInTransaction(() => units.jobs.enqueue('work', payload));
    return [enqueue, () => units.close()];
  },
  async consume(url, writes, onJob) {
    const units = await open(url);
    const work = async ({ n }: Payload): Promise<void> => {
      if (writes) await units.manager().query(INSERT, [n]);
      onJob();
    };
    units.jobs.handle('work', work, { concurrency: CONCURRENCY });
    return () => units.close();
  },
};

const options = { maxPoolSize: CONCURRENCY, logger: new Logger(() => () => {}) };

const graphile: Contender = {
  table: 'graphile_worker._private_jobs',
  fillSql:
    `SELECT count(*) FROM graphile_worker.add_jobs(ARRAY(SELECT ('work', json_build_object('n', n), ` +
    `NULL, to_timestamp(n / 1000.0), NULL, NULL, NULL, NULL)::graphile_worker.job_spec ` +
    `FROM generate_series(1, $1::int) n))`,
  async produce(connectionString) {
    const utils = await makeWorkerUtils({ ...options, connectionString });
    await utils.migrate();
    const enqueue = (payload: Payload): Promise<void> =>
      utils.withPgClient(async (client) => {
        await client.query('BEGIN');
        await client.query(`SELECT graphile_worker.add_job('work', $1)`, [payload]);
        await client.query('COMMIT');
      });
    return [enqueue, async () => utils.release()];
  },
  async consume(connectionString, writes, onJob) {
    const runner = await run({
      ...options,
      connectionString,
      concurrency: CONCURRENCY,
      noHandleSignals: true,
      // One more for its LISTEN.
      maxPoolSize: CONCURRENCY + 1,
      taskList: {
        async work(payload, { query }) {
          if (writes) await query(INSERT, [(payload as Payload).n]);
          onJob();
        },
      },
    });
    return () => runner.stop();
  },
};

export const CONTENDERS = { 'typeorm-units': ours, 'graphile-worker': graphile };
export type Name = keyof typeof CONTENDERS;
