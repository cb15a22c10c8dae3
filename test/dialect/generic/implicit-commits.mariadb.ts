import { QueryFailedError } from 'typeorm';
import { OutcomeUnknownError, runInTransaction, TransactionStateError } from 'typeorm-units';
import { Note, useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const { open, stored, databases } = useNotes('mariadb');
const boom = new Error('boom');
const insert = (id) => `INSERT INTO note (id) VALUES ('${id}')`;
const tables = async () => (await databases.a.query('SHOW TABLES')).flatMap(Object.values);

describe('a statement that would commit the transaction', () => {
  it.each([
    'CREATE TABLE part (id int)',
    '# why\n/* and how */ alter table note ADD extra int',
    'TRUNCATE note',
    'DROP TABLE note',
    'LOCK TABLES note WRITE',
  ])('is refused before it is sent: %j', async (sql) => {
    const { a, add } = await open();
    await add('kept');
    const error = await failureOf(runInTransaction(() => add('x').then(() => a.query(sql))));
    expect(error).toBeInstanceOf(TransactionStateError);
    expect(error.message).toMatch(/commits the open transaction.*outside/);
    expect([await tables(), await stored()]).toEqual([['note'], ['kept']]);
  });

  it.each([
    '/*! CREATE TABLE part (id int) */',
    `EXECUTE IMMEDIATE 'CREATE TABLE note (id int)'`,
    'ANALYZE TABLE note',
    'SELECT 1; COMMIT',
    'SELECT 1; START TRANSACTION',
    'SELECT 1; COMMIT; SELECT * FROM missing',
    'CALL restarts()',
  ])('is never reported as rolled back when it was hidden: %s', async (sql) => {
    const { a, add } = await open({ unit: { multipleStatements: true } });
    await a.query('CREATE PROCEDURE restarts() BEGIN COMMIT; START TRANSACTION; END');
    const error = await failureOf(
      runInTransaction(async () => {
        await add('x');
        await a.query(sql).catch(() => {});
        await add('y');
      }),
    );
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual(['x']);
  });

  it('is not mistaken for a procedure, a script or a temporary table that commits nothing', async () => {
    const { a } = await open({ unit: { multipleStatements: true } });
    await a.query(`CREATE PROCEDURE adds() BEGIN ${insert('called')}; SELECT 1; END`);
    const work = async () => {
      await a.query('CALL adds()');
      await a.query(`${insert('scripted')}; SELECT 1`);
      await a.query('CREATE OR REPLACE TEMPORARY TABLE mine (id int)');
      await failureOf(runInTransaction(() => a.query('CALL adds()'), { propagation: 'NESTED' }));
    };
    expect(await failureOf(runInTransaction(() => work().then(() => Promise.reject(boom))))).toBe(
      boom,
    );
    expect(await stored()).toEqual([]);
    await runInTransaction(work);
    expect(await stored()).toEqual(['called', 'scripted']);
  });

  it("is noticed on the driver's own connection", async () => {
    const { units, add } = await open();
    const error = await failureOf(
      runInTransaction(async () => {
        await add('x');
        const connection = await units.dataSource().createQueryRunner().connect();
        await connection.promise().query('ROLLBACK');
      }),
    );
    expect(error).toBeInstanceOf(OutcomeUnknownError);
  });
});

describe("a schema change in a query runner's own transaction", () => {
  function migration(...statements: string[]) {
    return class Parts1700000000000 {
      async up(runner) {
        for (const sql of statements) await runner.query(sql);
      }
      down() {}
    };
  }
  const steps = [insert('before'), 'CREATE TABLE part (id int)', insert('after')];

  it.each(['all', 'each', 'none'] as const)('migrates in mode %s', async (transaction) => {
    const { units } = await open({ unit: { migrations: [migration(...steps)] } });
    expect(await units.dataSource().runMigrations({ transaction })).toHaveLength(1);
    expect(await units.dataSource().showMigrations()).toBe(false);
    expect(await stored()).toEqual(['after', 'before']);
  });

  it("reports a migration's own error, and undoes what followed the last change", async () => {
    const { units } = await open({
      unit: { migrations: [migration(...steps, 'SELECT nonsense')] },
    });
    jest.spyOn(units.dataSource().logger, 'logMigration').mockImplementation(() => {});
    expect(await failureOf(units.dataSource().runMigrations())).toBeInstanceOf(QueryFailedError);
    expect(await units.dataSource().showMigrations()).toBe(true);
    expect(await stored()).toEqual(['before']);
  });

  it.each(['part', 'note'])('makes its rollback an error (CREATE TABLE %s)', async (table) => {
    const { units, add } = await open({ unit: { poolSize: 1 } });
    const runner = units.dataSource().createQueryRunner();
    await runner.startTransaction();
    await add('x', runner.manager);
    await runner.query(`CREATE TABLE ${table} (id int)`).catch(() => {});
    const error = await failureOf(runner.rollbackTransaction());
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error.message).toMatch(/schema change/);

    await runner.startTransaction();
    await runner.manager.clear(Note).then(() => runner.commitTransaction());
    await runner.startTransaction();
    await add('y', runner.manager);
    await runner.rollbackTransaction();
    await runner.release();
    expect(await stored()).toEqual([]);
  });

  it('is refused inside a savepoint', async () => {
    const { units, add } = await open();
    const runner = units.dataSource().createQueryRunner();
    await runner.startTransaction();
    await add('x', runner.manager);
    const change = runner.manager.transaction((m) => m.query('CREATE TABLE part (id int)'));
    expect(await failureOf(change)).toBeInstanceOf(TransactionStateError);
    await runner.release();
    expect([await tables(), await stored()]).toEqual([['note'], []]);
  });
});
