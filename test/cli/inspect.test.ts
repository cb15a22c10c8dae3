import { randomUUID } from 'node:crypto';
import { openUnits } from 'typeorm-units';
import { formatBranchId } from '../../src/strategy/branch-id';
import { freePort } from '../../tools/postgres-server';
import { createDatabase, postgresUrl } from '../support/databases';
import { config, creates, M, project, tablesOf } from './project';

test('check, migration:show and recover --dry-run change nothing, whatever the config asks for', async () => {
  const [a, b] = [await createDatabase('postgres'), await createDatabase('sqlite')];
  for (const db of [a, b]) await db.query('CREATE TABLE precious (id integer)');
  const eager = {
    synchronize: true,
    dropSchema: true,
    migrationsRun: true,
    entities: ['entity.js'],
  };
  const units = {
    a: { ...a.options, ...eager, extensions: ['citext'] },
    b: { ...b.options, ...eager, enableWAL: true },
  };
  const app = project({
    ...config(units, { strategy: 'jta' }),
    ...creates('a', 1, 'one'),
    'entity.js': `exports.Note = new (require('typeorm').EntitySchema)({
      name: 'note', columns: { id: { type: 'uuid', primary: true, generated: 'uuid' } } });`,
  });

  expect(await app.json('check')).toMatchObject({
    code: 1,
    problems: ['units.a has 1 pending migration. Run migration:run.'],
    units: [
      { entities: 1, migrations: { pending: [M(1)] }, twoPhase: { whyNoPrepare: null } },
      { twoPhase: { whyNoPrepare: 'SQLite', decisionTable: 'missing' } },
    ],
  });
  expect(await app.json('migration:show')).toMatchObject({ code: 0 });
  expect(await app.run('recover', '--dry-run')).toMatchObject({
    code: 0,
    stdout: 'Nothing to recover.\n',
  });

  expect([await tablesOf(a), await tablesOf(b)]).toEqual([['precious'], ['precious']]);
  expect(await a.query('SELECT extname FROM pg_extension')).toEqual([{ extname: 'plpgsql' }]);
  expect(await b.query('PRAGMA journal_mode')).toEqual([{ journal_mode: 'delete' }]);
});

test('check makes no SQLite file, and names the units that could not commit together', async () => {
  const file = (name: string) => ({ type: 'better-sqlite3', database: `data/${name}.db` });
  const app = project(config({ a: file('a'), b: file('b') }, { strategy: 'jta' }));
  const { code, stdout, stderr } = await app.run('check');
  expect(code).toBe(1);
  expect(stdout).toContain('a.db does not exist yet');
  expect(stderr).toMatch(/^error: Units 'a' \(SQLite\) and 'b' \(SQLite\) cannot prepare[^\n]*\n$/);
  expect(app.list()).toEqual(['ormconfig.js']);
});

test('check goes on past a unit that is down', async () => {
  const down = { type: 'postgres', url: postgresUrl('db', String(await freePort())) };
  const app = project(config({ down, up: (await createDatabase('sqlite')).options }));
  expect(await app.json('check')).toMatchObject({
    code: 1,
    units: [{ unit: 'up' }],
    problems: [expect.stringMatching(/^units.down could not be opened: .*ECONNREFUSED/)],
  });
});

test('check names each glob that finds nothing and each foreign key that leads nowhere', async () => {
  const db = await createDatabase('sqlite');
  await db.query('CREATE TABLE child (id integer REFERENCES temporary_parent (id))');
  await db.query('CREATE TABLE migrations (id integer, timestamp bigint, name text)');
  await db.query(`INSERT INTO migrations VALUES (1, 1, '${M(1)}')`);
  const globs = { entities: ['src/*.entity.js'], subscribers: ['src/*.subscriber.js'] };
  const app = project(config({ a: { ...db.options, ...globs } }));
  const miss = (list, glob) =>
    `units.a: the ${list} glob '${glob}' matches no file that exports a class.`;
  expect((await app.json('check')).problems).toEqual([
    miss('entities', 'src/*.entity.js'),
    miss('subscribers', 'src/*.subscriber.js'),
    miss('migrations', 'a/*.js'),
    `units.a: a foreign key of 'child' names the table 'temporary_parent', which does not exist.`,
  ]);
  expect((await app.json('migration:generate')).problems).toEqual([
    miss('entities', 'src/*.entity.js'),
  ]);
});

describe('after a crash', () => {
  async function crashed() {
    const [a, b] = [await createDatabase('sqlite'), await createDatabase('postgres')];
    await (await openUnits({ units: { a: a.options, b: b.options }, strategy: 'jta' })).close();
    await b.query('CREATE TABLE note (text text)');
    const [[{ identity: decider }], [{ identity }]] = await Promise.all(
      [a, b].map((db) => db.query('SELECT identity FROM typeorm_units_identity')),
    );
    const ids: Record<string, string> = {};
    for (const text of ['decided', 'undecided']) {
      const transaction = randomUUID();
      ids[text] = formatBranchId({ decider, transaction, position: 0 });
      await b.query(
        `BEGIN; INSERT INTO note VALUES ('${text}'); PREPARE TRANSACTION '${ids[text]}'`,
      );
      if (text !== 'decided') continue;
      const participants = JSON.stringify([{ unit: 'b', identity }]);
      await a.query(
        `INSERT INTO typeorm_units_decisions (id, participants) VALUES ('${transaction}', '${participants}')`,
      );
    }
    const prepared = async () =>
      (await b.query('SELECT gid FROM pg_prepared_xacts WHERE database = current_database()'))
        .length;
    return { a, b, ids, prepared };
  }

  test('recover finishes what a dry run has only listed', async () => {
    const { a, b, ids, prepared } = await crashed();
    const app = project(config({ a: a.options, b: b.options }, { strategy: 'jta' }));
    const report = {
      code: 0,
      committed: [{ id: ids.decided }],
      rolledBack: [{ id: ids.undecided }],
    };

    expect((await app.json('check')).units[1].twoPhase.preparedBranches).toBe(2);
    expect(await app.json('recover', '--dry-run')).toMatchObject({ ...report, dryRun: true });
    expect(await prepared()).toBe(2);
    expect(await app.json('recover')).toMatchObject({ ...report, dryRun: false });
    expect(await b.query('SELECT text FROM note')).toEqual([{ text: 'decided' }]);
    expect(await a.query('SELECT id FROM typeorm_units_decisions')).toEqual([]);
  });

  test('recover fails, and leaves the branches in doubt, while their decider is missing', async () => {
    const { a, b, ids, prepared } = await crashed();
    const app = project(config({ a: { ...a.options, database: 'elsewhere.db' }, b: b.options }));
    expect(await app.json('recover')).toMatchObject({
      code: 1,
      leftAlone: [{ inDoubt: true }, { inDoubt: true }],
      unreachable: [{ unit: 'a', reason: expect.stringContaining('elsewhere.db does not exist') }],
    });
    expect(await prepared()).toBe(2);
    for (const id of Object.values(ids)) await b.query(`ROLLBACK PREPARED '${id}'`);
  });
});
