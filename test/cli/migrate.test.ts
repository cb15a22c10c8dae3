import { createDatabase, KINDS } from '../support/databases';
import { config, creates, M, migration, project, tablesOf } from './project';

describe.each(KINDS)('on %s', (kind) => {
  test('migrations are applied in order, shown, and reverted one at a time', async () => {
    const db = await createDatabase(kind);
    const app = project({
      ...config({ a: db.options }),
      ...creates('a', 2, 'two'),
      ...creates('a', 1, 'one'),
    });
    const { code, stdout, stderr } = await app.run('migration:run');
    expect([code, stdout]).toEqual([0, `a: applied 2 migrations\n  ${M(1)}\n  ${M(2)}\n`]);
    expect(stderr).toContain(`a: applying ${M(2)}, 2 of 2`);

    expect(await app.json('migration:revert')).toMatchObject({ code: 0, reverted: M(2) });
    expect(await tablesOf(db)).toEqual(['migrations', 'one']);
    expect((await app.json('migration:show')).units).toEqual([
      { unit: 'a', applied: [M(1)], pending: [M(2)], unknown: [] },
    ]);
  });

  test.each([
    ['all', [], ['migrations']],
    ['each', [M(1)], ['migrations', 'one']],
  ])(
    'a failure in mode %s reports what stayed, and skips later units',
    async (mode, applied, tables) => {
      const [a, b] = [await createDatabase(kind), await createDatabase(kind)];
      const app = project({
        ...config({ a: { ...a.options, migrationsTransactionMode: mode }, b: b.options }),
        ...creates('a', 1, 'one'),
        ...migration('a', 2, `await q('INSERT INTO migrations (name) VALUES (NULL)');`),
        ...creates('b', 1, 'one'),
      });
      expect(await app.json('migration:run')).toEqual({
        code: 1,
        ok: false,
        units: [
          { unit: 'a', status: 'failed', applied },
          { unit: 'b', status: 'skipped', applied: [] },
        ],
        problems: [expect.stringMatching(`^units.a: ${M(2)} failed: .*in: INSERT INTO migrations`)],
      });
      expect([await tablesOf(a), await tablesOf(b)]).toEqual([tables, []]);
    },
  );

  test('--fake changes the list of applied migrations, and nothing else', async () => {
    const db = await createDatabase(kind);
    const fails = `throw new Error('It ran.');`;
    const app = project({ ...config({ a: db.options }), ...migration('a', 1, fails, fails) });
    const listed = () => db.query('SELECT name FROM migrations');
    const { stdout } = await app.run('migration:run', '--fake');
    expect(stdout).toBe(`a: marked 1 migration as applied\n  ${M(1)}\n`);
    expect(await listed()).toEqual([{ name: M(1) }]);
    expect(await app.json('migration:revert', '--fake')).toMatchObject({ code: 0, reverted: M(1) });
    expect(await listed()).toEqual([]);
  });

  test('a migration that leaves a transaction open is not reported as applied', async () => {
    const db = await createDatabase(kind);
    const up = `await runner.startTransaction(); await q('CREATE TABLE one (id integer)');`;
    const app = project({ ...config({ a: db.options }), ...migration('a', 1, up) });
    expect(await app.json('migration:run')).toMatchObject({
      code: 1,
      units: [{ status: 'failed', applied: [] }],
      problems: [expect.stringContaining('did not end it')],
    });
    expect(await tablesOf(db)).toEqual(['migrations']);
  });
});

test('among several units, revert refuses to guess and touches only the one that is named', async () => {
  const [a, b] = [await createDatabase('sqlite'), await createDatabase('sqlite')];
  const app = project({
    ...config({ a: a.options, b: b.options }, { defaultUnit: 'a' }),
    ...creates('a', 1, 'one'),
    ...creates('b', 1, 'one'),
  });
  await app.run('migration:run');
  expect(await app.json('migration:revert')).toMatchObject({
    code: 2,
    problems: [expect.stringContaining(`Name one of 'a', 'b' with --unit`)],
  });
  await app.run('migration:revert', '--unit', 'b');
  expect([await tablesOf(a), await tablesOf(b)]).toEqual([['migrations', 'one'], ['migrations']]);
});

test('a revert that rebuilds a SQLite table keeps the rows, keys and views that refer to it', async () => {
  const db = await createDatabase('sqlite');
  const up = `await q('CREATE TABLE parent (id integer PRIMARY KEY)');
    await q('CREATE TABLE child (id integer REFERENCES parent ON DELETE CASCADE)');
    await q('CREATE VIEW parents AS SELECT id FROM parent');
    await q('INSERT INTO parent VALUES (1)'); await q('INSERT INTO child VALUES (1)');`;
  // As TypeORM generates it.
  const down = `await q('ALTER TABLE "parent" RENAME TO "temporary_parent"');
    await q('CREATE TABLE parent (id integer PRIMARY KEY)');
    await q('INSERT INTO parent SELECT id FROM temporary_parent');
    await q('DROP TABLE temporary_parent');`;
  const app = project({ ...config({ a: db.options }), ...migration('a', 1, up, down) });
  await app.run('migration:run');
  expect(await app.json('migration:revert')).toMatchObject({ code: 0, reverted: M(1) });
  await db.query('INSERT INTO child SELECT id FROM parents');
  expect(await db.query('SELECT id FROM child')).toEqual([{ id: 1 }, { id: 1 }]);
});

test('a migration that asks for no transaction gets none, up and down', async () => {
  const db = await createDatabase('postgres');
  await db.query('CREATE TABLE one (id integer)');
  const [up, down] = ['CREATE INDEX CONCURRENTLY i ON one (id)', 'DROP INDEX CONCURRENTLY i'];
  const app = project({
    ...config({ a: { ...db.options, migrationsTransactionMode: 'each' } }),
    ...migration('a', 1, `await q('${up}');`, `await q('${down}');`, 'transaction = false;'),
  });
  expect(await app.json('migration:run')).toMatchObject({ code: 0 });
  expect(await app.json('migration:revert')).toMatchObject({ code: 0, reverted: M(1) });
});
