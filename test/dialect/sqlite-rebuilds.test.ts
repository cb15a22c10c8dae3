import { openUnits } from 'typeorm-units';
import { failureOf } from '../support/timing';

const COLUMNS = '(id integer PRIMARY KEY)';
/** As TypeORM generates the two directions. */
const COPY = [
  `CREATE TABLE "temporary_parent" ${COLUMNS}`,
  'INSERT INTO "temporary_parent" SELECT id FROM parent',
  'DROP TABLE parent',
  'ALTER TABLE "temporary_parent" RENAME TO "parent"',
];
const moveAside = (name: string) => [
  `ALTER TABLE "parent" RENAME TO "${name}"`,
  `CREATE TABLE "parent" ${COLUMNS}`,
  `INSERT INTO parent SELECT id FROM ${name}`,
  `DROP TABLE ${name}`,
];

async function open(up: string[], down: string[]) {
  const sending = (statements: string[]) => async (runner) => {
    for (const sql of statements) await runner.query(sql);
  };
  class Change1700000000000 {
    up = sending(up);
    down = sending(down);
  }
  const migrations = [Change1700000000000];
  const units = await openUnits({ type: 'better-sqlite3', database: ':memory:', migrations });
  const source = units.dataSource();
  await sending([
    `CREATE TABLE parent ${COLUMNS}`,
    'CREATE TABLE child (id integer REFERENCES parent ON DELETE CASCADE)',
    'INSERT INTO parent VALUES (1)',
    'INSERT INTO child VALUES (1)',
  ])(source);
  const state = async () =>
    (
      await source.query(`SELECT "table" AS parent, (SELECT count(*) FROM child) AS children,
        foreign_keys, legacy_alter_table
        FROM pragma_foreign_key_list('child'), pragma_foreign_keys, pragma_legacy_alter_table`)
    )[0];
  return { source, state };
}
const WHOLE = { parent: 'parent', children: 1, foreign_keys: 1, legacy_alter_table: 0 };

it.each(['all', 'each', 'none'] as const)(
  'a rebuilt table keeps its children, up and down, in the transaction mode %s',
  async (transaction) => {
    const down = moveAside('temporary_parent');
    const { source, state } = await open([...COPY, ...COPY], [...down, ...down]);
    await source.runMigrations({ transaction });
    expect(await state()).toEqual(WHOLE);
    await source.undoLastMigration({ transaction });
    expect(await state()).toEqual(WHOLE);
  },
);

it('foreign keys follow a table that is renamed for good', async () => {
  const { source, state } = await open(['ALTER TABLE "parent" RENAME TO "elder"'], []);
  await source.runMigrations();
  expect(await state()).toEqual({ ...WHOLE, parent: 'elder' });
});

it("a migration that leaves a foreign key on a table's dropped copy is rolled back", async () => {
  const { source, state } = await open(moveAside('old_parent'), []);
  const error = await failureOf(source.runMigrations());
  expect(error.message).toMatch(/foreign key of 'child' followed a renamed table to 'old_parent'/);
  expect(await state()).toMatchObject({ parent: 'parent', children: 1 });
});
