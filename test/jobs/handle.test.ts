import {
  currentTransaction,
  JobFailedError,
  runInTransaction,
  type IsolationLevel,
  type Job,
} from 'typeorm-units';
import { openSandbox } from 'typeorm-units/testing';
import { unitSetOf } from '../../src/application/units';
import { JobStore } from '../../src/jobs/store';
import { KINDS } from '../support/databases';
import { Note } from '../support/notes';
import { gate, sleep } from '../support/timing';
import { poll, until, useJobs } from './support';

describe.each(KINDS)('a handler on %s', (kind) => {
  const { open, replica, rows, stored, drained, query, expire } = useJobs(kind);

  it('runs each job once among three replicas, within its concurrency', async () => {
    const first = await open();
    const replicas = [first, await replica(first.config), await replica(first.config)];
    const ids = Array.from({ length: 90 }, (_, n) => `job ${n}`).sort();
    await runInTransaction(() => Promise.all(ids.map((id) => first.jobs.enqueue('add', id))));
    let [runs, most] = [0, 0];
    for (const { jobs, add } of replicas) {
      let running = 0;
      const fn = async (id: string) => {
        [runs, most] = [runs + 1, Math.max(most, ++running)];
        await add(id);
        running--;
      };
      jobs.handle('add', fn, { concurrency: 4 });
    }
    await drained();
    expect([await stored(), runs, most]).toEqual([ids, 90, 4]);
    expect(replicas.flatMap(({ errors }) => errors)).toEqual([]);
  });

  it('takes a job that turns up behind those it has worked off', async () => {
    const { jobs } = await open();
    const seen: unknown[] = [];
    for (const n of [1, 2]) await jobs.enqueue('count', n, { delayMs: n === 1 ? 0 : 60_000 });
    jobs.handle('count', async (n) => {
      seen.push(n);
      if (n === 1) await query('UPDATE typeorm_units_jobs SET run_at = 1 WHERE lease IS NULL');
    });
    await drained();
    expect(seen).toEqual([1, 2]);
  });

  it("takes another replica's job unprompted, and leaves those of other names", async () => {
    const [worker, seen] = [await open(), gate<Job>()];
    const { jobs } = await replica(worker.config);
    worker.jobs.handle('mail', (_, job) => seen.open(job));
    await sleep(30);
    await jobs.enqueue('other');
    await jobs.enqueue('mail');
    expect(await seen).toEqual({
      id: expect.stringMatching(/^[\da-f-]{36}$/),
      name: 'mail',
      attempt: 1,
    });
    await worker.units.close();
    expect(await rows()).toMatchObject([{ name: 'other', attempts: 0 }]);
  });

  it('undoes a failure, pauses longer each time, and at last keeps the job and tells onError', async () => {
    const { units, jobs, add, errors } = await open();
    const [seen, cause] = [[] as Job[], new Error('no\0 luck')];
    let failedAt = 0;
    const fn = async (_, job: Job) => {
      await add('undone');
      seen.push(job);
      failedAt = Date.now();
      throw cause;
    };
    jobs.handle('mail', fn, { attempts: 4 });
    await jobs.enqueue('mail');
    await until(() => seen.length > 0);
    for (; ; await sleep(5)) {
      const [row] = await rows();
      if (row.run_at === null) break;
      if (row.lease !== null || row.run_at == 0) continue;
      const pause = 1000 * 2 ** (row.attempts - 1);
      if (row.attempts === seen.length)
        expect(row.run_at - failedAt).toBeGreaterThanOrEqual(pause - 2);
      expect(row.run_at - Date.now()).toBeLessThanOrEqual(pause * 1.25 + 2);
      await query('UPDATE typeorm_units_jobs SET run_at = 0 WHERE lease IS NULL AND run_at > 0');
      poll(units);
    }
    await units.close();
    const [{ id, ...row }] = await rows();
    expect(seen).toEqual([1, 2, 3, 4].map((attempt) => ({ id, name: 'mail', attempt })));
    expect(row).toMatchObject({ attempts: 4, error: 'no luck', lease: null });
    expect(errors).toEqual([expect.any(JobFailedError)]);
    expect(errors[0]).toMatchObject({ cause, job: seen[3] });
    expect(await stored()).toEqual([]);
  });

  it('is listed once it has failed, and runs again when an operator says so', async () => {
    const { units, jobs, add, errors } = await open();
    let isDown = true;
    jobs.handle('add', (id: string) => (isDown ? Promise.reject('down') : add(id)), {
      attempts: 1,
    });
    for (const id of ['a', 'b']) await jobs.enqueue('add', id);
    await until(() => errors.length === 2);
    const store = new JobStore(unitSetOf(units).host.unit('a'));
    await store.use(async (send) => {
      const { table } = store;
      expect(await table.count(send)).toEqual([{ name: 'add', waiting: 0, running: 0, failed: 2 }]);
      const [newest] = await table.listFailed(send, 1);
      expect(newest).toEqual({
        ...newest,
        name: 'add',
        payload: '"b"',
        error: 'down',
        attempts: 1,
      });
      isDown = false;
      const retried: number[] = [];
      for (const which of ['ADD', newest.id, 'add', undefined])
        retried.push(await table.retry(send, which));
      expect(retried).toEqual([0, 1, 1, 0]);
    });
    poll(units);
    await drained();
    expect(await stored()).toEqual(['a', 'b']);
  });

  it('has failed if its transaction did not commit, though it threw nothing', async () => {
    const { jobs, add, errors } = await open();
    jobs.handle('asks', () => currentTransaction()!.setRollbackOnly(), { attempts: 1 });
    jobs.handle('hides', () => add('a').then(() => add('a').catch(() => {})), { attempts: 1 });
    await jobs.enqueue('asks');
    await jobs.enqueue('hides');
    await until(() => errors.length === 2);
    expect(await rows()).toMatchObject([
      { run_at: null, error: expect.stringContaining('setRollbackOnly') },
      { run_at: null, error: expect.stringContaining('rolled back') },
    ]);
  });

  it('writes nothing once another replica has taken its job', async () => {
    const slow = await open();
    const other = await replica(slow.config);
    const [started, mayGoOn] = [gate(), gate()];
    slow.jobs.handle('add', () => (started.open(), mayGoOn.then(() => slow.add('slow'))));
    await slow.jobs.enqueue('add');
    await started;
    await expire();
    const [taken, mayEnd] = [gate(), gate()];
    other.jobs.handle('add', () => (taken.open(), mayEnd.then(() => other.add('other'))));
    await taken;
    mayGoOn.open();
    await until(() => slow.errors.length > 0);
    mayEnd.open();
    await drained();
    expect(await stored()).toEqual(['other']);
    expect(slow.errors).toMatchObject([{ message: expect.stringContaining('lease ran out') }]);
  });

  // The lease is long, and the test ages the job's own row, so that a slow machine loses none.
  const cases: [string, IsolationLevel | undefined][] = [['without a connection', undefined]];
  if (kind !== 'sqlite') cases.push(['on a snapshot, with the whole pool', 'REPEATABLE READ']);
  it.each(cases)('keeps its lease while it waits %s', async (_, isolation) => {
    const { units, jobs, add, errors, config } = await open(
      kind === 'sqlite' ? {} : { unit: { poolSize: 1 } },
    );
    const mayEnd = gate();
    const fn = async () => {
      if (isolation) await runInTransaction(() => units.manager().find(Note), { isolation });
      await mayEnd;
      await add('done');
    };
    jobs.handle('slow', fn, { leaseMs: 2400 });
    await jobs.enqueue('slow');
    await until(async () => (await rows()).some(({ name }) => name === '@'));
    if (!isolation) {
      await add('meanwhile');
      await query(`UPDATE typeorm_units_jobs SET run_at = 0 WHERE name = 'slow'`);
      const [rival, seen] = [await replica(config), gate()];
      await rival.jobs.enqueue('slow', 'second');
      rival.jobs.handle('slow', (payload: any) => seen.open(payload));
      expect(await seen).toBe('second');
    }
    mayEnd.open();
    await drained();
    expect([errors, await stored()]).toEqual([[], expect.arrayContaining(['done'])]);
  });

  it('finishes under close(), which takes no further job', async () => {
    const { units, jobs, add } = await open();
    const [started, mayEnd] = [gate(), gate()];
    for (const id of ['first', 'second']) await jobs.enqueue('add', id);
    jobs.handle('add', (id: string) => (started.open(), mayEnd.then(() => add(id))));
    await started;
    const closed = units.close();
    await sleep(20);
    mayEnd.open();
    await closed;
    expect(await stored()).toEqual(['first']);
    expect(await rows()).toMatchObject([{ payload: '"second"', attempts: 0, lease: null }]);
  });

  it('is rolled back, and its job kept, if it outlasts the wait of close()', async () => {
    const { units, jobs, add } = await open({ waitTimeoutMs: 700 });
    const started = gate();
    jobs.handle('stuck', () => add('undone').then(() => (started.open(), gate())));
    await jobs.enqueue('stuck');
    await started;
    await units.close();
    expect(await stored()).toEqual([]);
    expect(await rows()).toMatchObject([
      { lease: null, error: expect.stringContaining('close()') },
    ]);
  });

  it('gives back a job that arrives as close() is called', async () => {
    const { units, jobs } = await open();
    const [fn, closed] = [jest.fn(), gate<unknown>()];
    await jobs.enqueue('mail');
    jest.spyOn(units.dataSource().logger, 'logQuery').mockImplementation((sql) => {
      if (sql.includes('attempts = attempts + 1')) closed.open(units.close());
    });
    jobs.handle('mail', fn);
    await closed;
    expect(fn).not.toHaveBeenCalled();
    expect(await rows()).toMatchObject([{ attempts: 0, lease: null }]);
  });

  it('spends no attempt of a job that close() keeps from starting', async () => {
    const { units, jobs, errors } = await open();
    const closed = gate<unknown>();
    for (const n of [1, 2]) await jobs.enqueue('mail', n);
    jobs.handle('mail', () => closed.open(units.close()), { concurrency: 2, attempts: 1 });
    await closed;
    expect([errors, await rows()]).toMatchObject([[], [{ attempts: 0, lease: null }]]);
  });

  it('runs in a sandbox only when asked, and leaves nothing', async () => {
    const { units, jobs, add, errors } = await open();
    jobs.handle('add', async (id: string) => {
      await add(id);
      if (id === 'first') await jobs.enqueue('add', 'follow-up');
    });
    for (let test = 0; test < 2; test++) {
      const sandbox = await openSandbox(units);
      expect([await sandbox.runJobs(), await units.manager().count(Note)]).toEqual([0, 0]);
      await runInTransaction(() => jobs.enqueue('add', 'first'));
      await jobs.enqueue('add', 'later', { delayMs: 60_000 });
      await sleep(20);
      expect(await units.manager().count(Note)).toBe(0);
      expect([await sandbox.runJobs(), await units.manager().count(Note)]).toEqual([2, 2]);
      await jobs.enqueue('add', 'first');
      await expect(sandbox.runJobs()).rejects.toThrow(/unique|duplicate/i);
      await sandbox.rollback();
      await expect(sandbox.runJobs()).rejects.toThrow('after the rollback');
    }
    await jobs.enqueue('add', 'real');
    await drained();
    expect([await stored(), errors]).toEqual([['real'], []]);
  });
});
