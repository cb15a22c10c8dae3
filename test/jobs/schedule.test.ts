import { Cron } from 'croner';
import { JobFailedError, type Job } from 'typeorm-units';
import { nextTick } from '../../src/jobs/timing';
import { KINDS } from '../support/databases';
import { gate, sleep } from '../support/timing';
import { poll, until, useJobs } from './support';

const YEARLY = '0 0 1 7 *';

it('has no tick in the past while an hour repeats, although croner 9 and 10 give one', () => {
  const at = (time: string) => Date.parse(`2026-10-${time}Z`);
  // What croner 10 answers for 02:30 in Berlin, on the night that has it twice.
  const nextRun = jest
    .spyOn(Cron.prototype, 'nextRun')
    .mockImplementation(
      (from) => new Date(+from! < at('25T01:30') ? at('25T00:30') : at('26T01:30')),
    );
  const tick = nextTick({ cron: '30 2 * * *', timezone: 'Europe/Berlin' }, at('25T01:05'));
  nextRun.mockRestore();
  expect(tick).toBe(at('26T01:30'));
});

describe.each(KINDS)('a schedule on %s', (kind) => {
  const { open, replica, rows, stored, expire, hasTable } = useJobs(kind);
  const row = async () => (await until(() => hasTable().catch(() => false)), (await rows())[0]);
  const nextRun = async () => new Date(Number((await row())?.run_at)).toJSON();

  it('fires once for each tick among three replicas', async () => {
    const first = await open();
    const replicas = [first, await replica(first.config), await replica(first.config)];
    const seconds: number[] = [];
    for (const { jobs, add } of replicas) {
      jobs.schedule('tick', '* * * * * *', ({ id }) => (seconds.push(Date.now() / 1000), add(id)));
    }
    await until(() => seconds.length >= 2);
    await Promise.all(replicas.map(({ units }) => units.close()));
    expect(new Set(seconds.map(Math.floor)).size).toBe(seconds.length);
    expect(await stored()).toHaveLength(seconds.length);
    expect(replicas.flatMap(({ errors }) => errors)).toEqual([]);
  });

  it('fires once after downtime, never beside itself, and then waits for its time zone', async () => {
    const before = await open();
    const options = { timezone: 'Asia/Tokyo' };
    const [seen, mayEnd] = [[] as Job[], gate()];
    const fn = (job: Job) => (seen.push(job), mayEnd);
    before.jobs.schedule('report', YEARLY, fn, options);
    await until(row);
    await before.units.close();
    expect(seen).toEqual([]);

    await expire();
    const replicas = [await replica(before.config), await replica(before.config)];
    for (const { jobs } of replicas) jobs.schedule('report', YEARLY, fn, options);
    await until(() => seen.length > 0);
    for (const { units } of replicas) poll(units);
    await sleep(50);
    mayEnd.open();
    await Promise.all(replicas.map(({ units }) => units.close()));
    expect(seen).toMatchObject([{ name: 'report', attempt: 1 }]);
    expect(await nextRun()).toMatch(/-06-30T15:00:00.000Z$/);
  });

  it('retries a failed tick under the same id, then tells onError and goes on to the next', async () => {
    const { units, jobs, errors } = await open();
    const seen: Job[] = [];
    const fn = (job: Job) => (seen.push(job), Promise.reject(new Error('no')));
    jobs.schedule('report', YEARLY, fn, { attempts: 2 });
    await until(row);
    for (const attempt of [1, 2]) {
      if (seen.length < attempt) await expire();
      poll(units);
      await until(async () => seen.length >= attempt && (await row()).lease === null);
    }
    await units.close();
    expect(seen).toEqual([1, 2].map((attempt) => ({ ...seen[0], attempt })));
    expect(errors).toEqual([expect.any(JobFailedError)]);
    expect(await row()).toMatchObject({ attempts: 0, error: 'no' });
    expect(await nextRun()).toMatch(/-07-01T00:00:00.000Z$/);
  });

  it('follows the release that started last, even if an older one is running it', async () => {
    const old = await open();
    const [started, mayEnd] = [gate(), gate()];
    old.jobs.schedule('report', YEARLY, () => (started.open(), mayEnd));
    await until(row);
    await expire();
    poll(old.units);
    await started;
    const { units, jobs } = await replica(old.config);
    jobs.schedule('report', '0 0 1 9 *', () => {});
    await sleep(50);
    mayEnd.open();
    await until(async () => (poll(units), /-09-01T/.test(await nextRun())));
    await expire();
    await units.close();
    await until(async () => (poll(old.units), /-09-01T/.test(await nextRun())));
  });
});

describe('what a schedule refuses', () => {
  const { open } = useJobs('sqlite');

  it.each([
    ['61 * * * *', {}, /is not a cron expression/],
    ['0 0 30 2 *', {}, /would never fire/],
    ['2999-01-01T00:00:00', {}, /needs a cron expression/],
    [undefined, {}, /needs a cron expression/],
    [YEARLY, { timezone: 'Berlin' }, /'Berlin' is not a time zone/],
    [YEARLY, { timeZone: 'UTC' }, /Did you mean 'timezone'/],
  ])('%s with %j', async (cron: any, options: any, message) => {
    const { jobs } = await open();
    expect(() => jobs.schedule('a', cron, () => {}, options)).toThrow(message);
  });

  it('says what to install', async () => {
    const { jobs } = await open();
    jest.doMock('croner', () => {
      throw new Error('Cannot find module');
    });
    expect(() => jobs.schedule('a', YEARLY, () => {})).toThrow('npm install croner');
  });
});
