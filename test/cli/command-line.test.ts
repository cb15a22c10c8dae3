import { UsageError } from '../../src/cli/command';
import { parseCommandLine } from '../../src/cli/usage';
import { createDatabase } from '../support/databases';
import { config, migration, project } from './project';

const MEMORY = { type: 'better-sqlite3', database: ':memory:' };

test.each([
  ['migration:rum', `Did you mean 'migration:run'?`],
  ['recover --dryrun', `Did you mean '--dry-run'?`],
  ['migration:run --dry-run', 'migration:run has no option --dry-run'],
  ['recover --dry-run=false', '--dry-run takes no value'],
  ['recover --unit a', 'recover has no option --unit'],
  ['migration:revert orders', 'A unit is named with --unit'],
  ['migration:run --unit --json', '--unit needs a value'],
  ['migration:run --unit=', '--unit needs a value'],
  ['migration:run -d src/data-source.ts', 'is -c or --config here'],
  ['-d src/data-source.ts migration:run', 'is -c or --config here'],
  ['migration:show --dataSource=src/data-source.ts', 'is -c or --config here'],
  ['migration:run --lock-timeout soon', 'must be a number of seconds'],
])('the command line "%s" is refused', (line, message) => {
  expect(() => parseCommandLine(line.split(' '))).toThrow(UsageError);
  expect(() => parseCommandLine(line.split(' '))).toThrow(message);
});

test('help needs no config, and a missing config points to init', async () => {
  const app = project();
  expect(await app.run('recover', '--help')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('--dry-run'),
  });
  expect(await app.run('check')).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('typeorm-units init'),
  });
});

test('a unit that does not exist is a usage error, with the nearest name', async () => {
  expect(await project(config({ orders: MEMORY })).json('check', '--unit', 'order')).toEqual({
    code: 2,
    ok: false,
    problems: [expect.stringContaining(`Did you mean 'orders'?`)],
  });
});

test('a path in place of the name of a migration is refused, with what to do instead', async () => {
  const app = project(config({ orders: MEMORY }));
  expect(await app.json('migration:generate', 'src/migration/AddBio')).toEqual({
    code: 2,
    ok: false,
    problems: [expect.stringContaining('Give no path')],
  });
});

test('--json keeps stdout to JSON, and the process ends, whatever the config prints or leaves running', async () => {
  const app = project({
    'ormconfig.cjs': `console.log('banner'); setInterval(() => {}, 1000);
      const source = new (require('typeorm').DataSource)(${JSON.stringify({ ...MEMORY, logging: true })});
      module.exports = { units: { a: source } };`,
  });
  const { code, stdout, stderr } = await app.run('migration:show', '--json');
  expect([code, JSON.parse(stdout).ok, stderr]).toEqual([0, true, 'banner\n']);
});

test('a migration that never settles is a failure, not a silent exit', async () => {
  const app = project({
    ...config({ a: MEMORY }),
    ...migration('a', 1, 'await new Promise(() => {});'),
  });
  expect(await app.json('migration:run')).toMatchObject({
    code: 1,
    problems: [expect.stringContaining('never settles')],
  });
});

test('no password is printed by a failed migration or by a config that throws', async () => {
  const { url } = (await createDatabase('postgres')).options;
  const app = project({
    ...config({ a: { type: 'postgres', url: url.replace('@', ':hunter2@'), logging: true } }),
    ...migration('a', 1, `await q("SELECT 'hunter2'::integer");`),
    'throws.js': `throw new Error('Cannot use postgres://app:hunter2@127.0.0.1/shop');`,
  });
  for (const args of [['migration:run'], ['check', '--config', 'throws.js']]) {
    const { code, stdout, stderr } = await app.run(...args);
    expect([code, stderr]).toEqual([1, expect.stringContaining('***')]);
    expect(stdout + stderr).not.toContain('hunter2');
  }
});
