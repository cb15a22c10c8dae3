// What users have stored. A change here needs a migration.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { JobTableMigration } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { until, useJobs } from './support';

const create = (table: string, short: string, long: string, options = '') =>
  `CREATE TABLE IF NOT EXISTS ${table} (slot ${short} NOT NULL PRIMARY KEY, id ${short} NOT NULL, name ${short} NOT NULL, ` +
  `payload ${long} NOT NULL, unit ${long} NOT NULL, run_at bigint, ` +
  `attempts integer NOT NULL DEFAULT 0, lease ${short}, error ${long}, ` +
  `UNIQUE (name, run_at, id))${options}`;
const TABLES = {
  postgres: create('typeorm_units_jobs', 'text COLLATE "C"', 'text'),
  sqlite: create('typeorm_units_jobs', 'text', 'text'),
  mariadb: create(
    'typeorm_units_jobs',
    'varbinary(512)',
    'mediumtext',
    ' ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
  ),
};
const FUTURE = 4_000_000_000_000;

it('is the table that the manual shows', () => {
  const page = readFileSync(join(__dirname, '../../docs/jobs.md'), 'utf8');
  const shown = /CREATE TABLE[^;]+/.exec(page.replace(/--.*/g, ''))![0];
  expect(shown.replace(/\s/g, '')).toBe(TABLES.sqlite.replace(/IF NOT EXISTS|\s/g, ''));
});

describe.each(KINDS)('the stored format on %s', (kind) => {
  const { open, rows, query } = useJobs(kind);

  it('is what the migration makes and enqueue writes', async () => {
    const { units, jobs } = await open();
    const [migration, runner] = [new JobTableMigration(), units.dataSource().createQueryRunner()];
    const sent = jest.spyOn(runner, 'query');
    await migration.up(runner);
    await runner.release();
    expect(migration.name).toBe('TypeormUnitsJobTable1000000000001');
    expect(sent.mock.calls.map(([sql]) => sql.replace(/\S+\./, ''))).toEqual([TABLES[kind]]);
    await jobs.enqueue('mail', { to: 'Ada' }, { key: 'k' });
    expect(await rows()).toEqual([
      {
        id: expect.stringMatching(/^\w{8}-\w{4}-7\w{3}-[89ab]\w{3}-\w{12}$/),
        name: 'mail',
        payload: '{"to":"Ada"}',
        unit: 'a',
        slot: '4:mail:k',
        run_at: expect.anything(),
        attempts: 0,
        lease: null,
        error: null,
      },
    ]);
  });

  it('is read in each of its kinds of row', async () => {
    const { units, jobs, errors } = await open();
    await query(TABLES[kind]);
    await query(`INSERT INTO typeorm_units_jobs VALUES
      ('4:mail:k', '1 due', 'mail', '1', 'a', 5, 0, NULL, NULL),
      ('2 abandoned', '2 abandoned', 'mail', '2', 'renamed', 5, 1, 'dead', NULL),
      ('3 killed twice', '3 killed twice', 'mail', '3', 'a', 5, 2, 'dead', NULL),
      ('4 renewed', '4 renewed', 'mail', '4', 'a', 5, 1, 'live', NULL),
      ('5 leased', '5 leased', 'mail', '5', 'a', ${FUTURE}, 1, 'new', NULL),
      ('6 failed', '6 failed', 'mail', '6', 'a', NULL, 2, NULL, 'no'),
      ('dead', 'dead', '@', '', '', 5, 0, NULL, NULL),
      ('live', 'live', '@', '', '', ${FUTURE}, 0, NULL, NULL),
      ('@report', '@report', '@report', '{"cron":"0 0 1 7 *","timezone":"UTC"}', 'a', 5, 0, NULL, NULL)`);
    const seen: unknown[] = [];
    jobs.handle('mail', (n, { attempt }) => seen.push(`${n} in attempt ${attempt}`), {
      attempts: 2,
    });
    jobs.schedule('report', '0 0 1 7 *', () => seen.push('report'));
    await until(() => seen.length === 3 && errors.length === 1);
    await units.close();
    expect(seen.sort()).toEqual(['1 in attempt 1', '2 in attempt 2', 'report']);
    expect(await rows()).toMatchObject([
      { id: '3 killed twice', run_at: null, attempts: 2, error: expect.stringContaining('died') },
      { id: '4 renewed', lease: 'live' },
      { id: '5 leased', lease: 'new' },
      { id: '6 failed', run_at: null },
      { id: '@report', attempts: 0, lease: null },
      { id: 'live' },
    ]);
  });
});
