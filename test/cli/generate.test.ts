import { basename } from 'node:path';
import { freePort } from '../../tools/postgres-server';
import { createDatabase, KINDS, postgresUrl } from '../support/databases';
import { config, creates, project, tablesOf } from './project';

const MEMORY = { type: 'better-sqlite3', database: ':memory:', entities: ['entities.js'] };

function entities(...schemas: object[]) {
  const list = `${JSON.stringify(schemas)}.map((schema) => new (require('typeorm').EntitySchema)(schema))`;
  return { 'entities.js': `module.exports = ${list};` };
}
const id = { type: 'integer', primary: true };
const NOTE = entities({ name: 'note', columns: { id } });

test.each(KINDS)(
  'on %s a generated migration keeps awkward text as it is, and goes both ways',
  async (kind) => {
    const db = await createDatabase(kind);
    const text = 'a`b ${process.exit(9)} \\n \\ \r\n é';
    const app = project({
      ...config({ a: { ...db.options, entities: ['entities.js'] } }),
      ...entities(
        { name: 'note', columns: { id, text: { type: 'text', default: text } } },
        { name: 'typeorm_units_decisions', columns: { id } },
      ),
    });
    const { units } = await app.json('migration:generate', 'add-notes');
    expect(units).toEqual([
      { unit: 'a', file: expect.stringMatching(/^a\/\d{13}-add-notes\.js$/) },
    ]);
    expect(app.read(units[0].file)).not.toContain('typeorm_units');

    await app.run('migration:run');
    await db.query('INSERT INTO note (id) VALUES (1)');
    expect(await db.query('SELECT text FROM note')).toEqual([{ text }]);
    await app.run('migration:revert');
    expect(await tablesOf(db)).toEqual(['migrations']);
  },
);

test('each form of glob gets a file that it matches', async () => {
  const unit = (glob: string) => ({ ...MEMORY, migrations: [glob] });
  const app = project({
    ...config({ a: unit('a/**/*{.ts,.js}'), b: unit('b/*.migration.@(mjs|ts)'), c: unit('c/*') }),
    ...NOTE,
  });
  const { units } = await app.json('migration:generate');
  expect(units.map(({ file }) => file.replace(/\d{13}/, 'T'))).toEqual([
    'a/T-schema-a.js',
    'b/T-schema-b.migration.mjs',
    'c/T-schema-c.js',
  ]);
});

test('no file is left where it would be lost, repeat another, or run on the wrong unit', async () => {
  const app = project({
    ...config({
      built: { ...MEMORY, migrations: ['dist/migrations/*.js'] },
      listed: { ...MEMORY, migrations: [] },
      behind: MEMORY,
      shared: MEMORY,
      twin: { ...MEMORY, entities: [], migrations: ['shared/*.js'] },
    }),
    ...NOTE,
    ...creates('behind', 1, 'note'),
  });
  expect(await app.json('migration:generate')).toEqual({
    code: 1,
    ok: false,
    units: [{ unit: 'twin', file: null }],
    problems: [
      expect.stringMatching(/^units.built: .*--dir/),
      expect.stringMatching(/^units.listed: its migrations have no glob/),
      expect.stringMatching(/^units.behind: .*Run migration:run first/),
      expect.stringMatching(/^units.shared: unit 'twin' would run the new migration too/),
    ],
  });
  expect([app.list('shared'), app.list('behind')]).toEqual([[], ['1.js']]);

  const { code, stderr } = await app.run('migration:generate', '-u', 'built', '--dir', 'src/db');
  expect([code, app.list('src/db')]).toEqual([0, [expect.stringMatching(/-schema-built\.ts$/)]]);
  expect(stderr).toContain('Build it, or add it to the config');
});

test('migration:create needs no database, and writes a migration that sorts last', async () => {
  const down = { type: 'postgres', url: postgresUrl('db', String(await freePort())) };
  const app = project({ ...config({ a: down, b: MEMORY }), ...creates('a', 9, 'note') });
  expect(await app.json('migration:create')).toMatchObject({ code: 2 });
  const { file } = await app.json('migration:create', 'seed', '--unit', 'a');
  expect(file).toBe('a/9000000000001-seed-a.js');
  expect(app.read(file)).toContain('class SeedA9000000000001');
});

test('an index gets each new migration, and one that it lacks is not passed over', async () => {
  const app = project({
    'ormconfig.ts': `import * as migrations from './migrations/a/index';
      export default { units: { a: { ...${JSON.stringify(MEMORY)}, migrations } } };`,
    'migrations/a/index.ts': 'export {};',
    ...NOTE,
  });
  const { file } = await app.json('migration:create');
  expect(app.read('migrations/a/index.ts')).toBe(
    `export {};\nexport * from './${basename(file, '.ts')}';\n`,
  );
  app.write({ 'migrations/a/9000000000000-mine.ts': 'export class Mine9000000000000 {}' });
  expect((await app.json('migration:run')).problems).toEqual([
    expect.stringContaining('9000000000000-mine.ts is not among its migrations. Export it from'),
  ]);
});
