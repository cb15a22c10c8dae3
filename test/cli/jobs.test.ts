import { openUnits } from 'typeorm-units';
import { createDatabase } from '../support/databases';
import { config, project, tablesOf } from './project';

test('a job that kills its process is kept as failed, listed, and run after jobs:retry', async () => {
  const [a, b] = [await createDatabase('sqlite'), await createDatabase('postgres')];
  const units = { a: a.options, b: b.options };
  const app = project({
    ...config(units),
    // Only the handler keeps this process alive until its job is due.
    'worker.js': `require('typeorm-units').openUnits({
        units: { a: require('./ormconfig').units.a },
        onError: (error) => (console.log(error.message), globalThis.units.close()),
      }).then((units) => {
        globalThis.units = units;
        const fn = (payload) => process.argv[2]
          ? process.kill(process.pid, 'SIGKILL')
          : (console.log(payload), void units.close());
        units.jobs.handle('mail', fn, { attempts: 1, leaseMs: process.argv[2] ? 1200 : 30000 });
      });`,
  });
  const producer = await openUnits({ units: { a: a.options } });
  await producer.jobs.enqueue('mail', 'Ada');
  await producer.jobs.enqueue('other\x1b[2J');

  expect(await app.node('worker.js', 'die')).toMatchObject({ code: null });
  expect(await app.node('worker.js', 'die')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Job 'mail' .* its process died.*jobs:retry/),
  });
  const [listed, json, slip] = await Promise.all([
    app.run('jobs'),
    app.json('jobs', 'mail', '--unit', 'a'),
    app.json('jobs:retry', 'mial', '--unit', 'a'),
  ]);
  const [{ id }] = json.units[0].failed;
  expect(listed.stdout.split('\n')).toEqual([
    'a: mail: 0 waiting, 0 running, 1 failed',
    'a: other [2J: 1 waiting, 0 running, 0 failed',
    expect.stringContaining(`a: mail ${id} failed after 1 attempt: its process died`),
    '',
  ]);
  expect(json.units).toMatchObject([
    { counts: [{ name: 'mail' }], failed: [{ payload: '"Ada"' }] },
  ]);
  expect(slip).toMatchObject({ code: 1, problems: [`No failed job has the name or id 'mial'.`] });

  expect(await app.run('jobs:retry', id)).toMatchObject({
    code: 0,
    stdout: 'a: 1 job due again\n',
  });
  expect(await app.node('worker.js')).toMatchObject({ code: 0, stdout: 'Ada\n' });
  expect(await a.query('SELECT attempts FROM typeorm_units_jobs')).toEqual([{ attempts: 0 }]);
  expect(await tablesOf(b)).toEqual([]);
});
