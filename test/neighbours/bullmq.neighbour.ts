import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { Queue, Worker } from 'bullmq';
import { currentTransaction, runInTransaction } from 'typeorm-units';
import { freePort } from '../../tools/postgres-server';
import { poll, until, useJobs } from '../jobs/support';
import { temporaryFolder } from '../support/databases';
import { failureOf } from '../support/timing';

const { open, rows, query } = useJobs('postgres');
let redis: ChildProcess | undefined;
afterEach(() => void redis?.kill('SIGKILL'));

it('hands every committed job on to BullMQ once, although Redis is killed on the way', async () => {
  const [dir, port] = [temporaryFolder(), await freePort()];
  async function startRedis() {
    const settings = { bind: '127.0.0.1', port, dir, appendonly: 'yes', appendfsync: 'always' };
    const args = Object.entries(settings).flatMap(([key, value]) => [`--${key}`, `${value}`]);
    redis = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
    let log = '';
    redis.stdout!.on('data', (chunk) => (log += chunk));
    await once(redis, 'spawn');
    await until(() => log.includes('Ready to accept connections'));
  }
  await startRedis();

  const connection = { host: '127.0.0.1', port, retryStrategy: () => 50 };
  const queue = new Queue('mail', { connection: { ...connection, enableOfflineQueue: false } });
  queue.on('error', () => {});
  const { units, jobs, errors } = await open();
  const ids = new Map<number, string>();
  const [repeated, refused] = [new Set<number>(), new Set<number>()];
  let killed: Promise<unknown> | undefined;
  const handOn = async ({ n }: { n: number }, { id, attempt }) => {
    ids.set(n, id);
    await queue.add('mail', { n }, { jobId: id }).catch((error) => {
      refused.add(n);
      throw error;
    });
    // Redis has this one, and our commit fails.
    if (n % 10 === 0 && attempt === 1) {
      repeated.add(n);
      currentTransaction()!.setRollbackOnly();
    }
    if (n === 30 && !killed) {
      redis!.kill('SIGKILL');
      killed = once(redis!, 'exit');
    }
  };
  let worker: Worker | undefined;
  try {
    await queue.waitUntilReady();
    jobs.handle('mail', handOn, { concurrency: 4 });
    const numbers = Array.from({ length: 60 }, (_, n) => n);
    for (const n of numbers) await runInTransaction(() => jobs.enqueue('mail', { n }));
    const undone = () => jobs.enqueue('mail', { n: -1 }).then(() => Promise.reject(new Error()));
    await failureOf(runInTransaction(undone));
    await until(() => killed && refused.size > 0);
    await killed;
    await startRedis();
    await until(async () => {
      await query('UPDATE typeorm_units_jobs SET run_at = 0 WHERE lease IS NULL');
      poll(units);
      return (await queue.count().catch(() => 0)) > 0 && (await rows()).length === 0;
    });

    const done: [number, string | undefined][] = [];
    worker = new Worker('mail', async ({ data, id }) => void done.push([data.n, id]), {
      connection,
    });
    await until(async () => (await queue.getCompletedCount()) >= numbers.length);
    expect(done.sort(([a], [b]) => a - b)).toEqual(numbers.map((n) => [n, ids.get(n)]));
    expect([await queue.count(), repeated.size > 0, errors]).toEqual([0, true, []]);
  } finally {
    await worker?.close();
    await queue.close();
  }
});
