import { randomBytes } from 'node:crypto';
import { JobTableMigration, runInTransaction } from 'typeorm-units';
import { Note } from '../support/notes';
import { failureOf, gate } from '../support/timing';
import { until, useJobs } from './support';

const { open, config, replica, rows, stored, drained, query, databases } = useJobs('postgres');

it('tells a role that may not make the table what to do, and works with the documented grant', async () => {
  const owner = await open({ unit: { migrations: [JobTableMigration] } });
  const role = `app_${randomBytes(6).toString('hex')}`;
  await query(`CREATE ROLE ${role} LOGIN; GRANT USAGE ON SCHEMA public TO ${role}`);
  const url = databases.a.options.url.replace('postgres@', `${role}:s3cret@`);
  const { jobs, errors } = await replica({ units: { a: { type: 'postgres', url } } });
  await expect(jobs.enqueue('mail')).rejects.toThrow(/permission denied.*add JobTableMigration/);

  await owner.units.dataSource().runMigrations();
  await query(`GRANT SELECT, INSERT, UPDATE, DELETE ON typeorm_units_jobs TO ${role}`);
  jobs.handle('mail', (fails) => fails && Promise.reject(new Error(`No ${url}`)), { attempts: 1 });
  await jobs.enqueue('mail', false, { key: 'k' });
  await jobs.enqueue('mail', true);
  await until(() => errors.length > 0);
  expect(await rows()).toMatchObject([{ error: expect.stringContaining(`${role}:***@`) }]);
  expect(errors[0].message).not.toContain('s3cret');
});

it('keeps to one table, whatever search path a tenant has', async () => {
  const { jobs } = await open({ settings: () => ({ search_path: 'tenant' }) });
  await query('CREATE SCHEMA tenant');
  await runInTransaction(() => jobs.enqueue('mail'));
  expect(await rows()).toHaveLength(1);
  jobs.handle('mail', () => {});
  await drained();
});

it('finds the table that its own transaction has made', async () => {
  const { units, jobs } = await open();
  const work = () =>
    units.manager().transaction(async ({ queryRunner }) => {
      await new JobTableMigration().up(queryRunner!);
      await jobs.enqueue('mail', 1);
      throw new Error('undone');
    });
  expect(await failureOf(work())).toMatchObject({ message: 'undone' });
  await jobs.enqueue('mail', 2);
  expect(await rows()).toMatchObject([{ payload: '2' }]);
});

it('does not make SERIALIZABLE handlers conflict over a table that is small', async () => {
  const extra = { options: '-c default_transaction_isolation=serializable' };
  const { units, jobs, errors } = await replica(await config({ unit: { extra } }));
  for (const n of [0, 1, 2]) await jobs.enqueue('work', n);
  await query('ANALYZE typeorm_units_jobs');
  const all = gate();
  let started = 0;
  const fn = async (n) => {
    await units.manager().insert(Note, { id: `${n}` });
    if (++started === 3) all.open();
    await all;
  };
  jobs.handle('work', fn, { concurrency: 3, attempts: 1 });
  await all;
  await units.close();
  expect([errors, await stored()]).toEqual([[], ['0', '1', '2']]);
});
