import { CrudRepository, runInTransaction } from 'typeorm-units';
import { MAX_PREPARED } from '../../src/dialect/postgres/prepared-cache';
import { fixedStatement } from '../../src/dialect/statement';
import { execute } from '../../src/seam/execute';
import { unitOf } from '../../src/seam/lookup';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

describe('prepared statements on postgres', () => {
  const { open, stored, databases } = useNotes('postgres');
  const COUNT_OF = 'SELECT count FROM note WHERE id = $1';

  async function setUp(extras = {}) {
    const opened = await open({ unit: { poolSize: 1 }, ...extras });
    const { a, add } = opened;
    const columns = {};
    const run = async (sql, ...values) =>
      (await execute(unitOf(a), a, fixedStatement(sql, columns), values)).rows;
    const kept = async () => (await a.query('SELECT 1 FROM pg_prepared_statements')).length;
    const retype = (type) => databases.a.query(`ALTER TABLE note ALTER count TYPE ${type}`);
    await add('x');
    return { ...opened, run, kept, retype };
  }

  it('survive a changed result type, wherever in a transaction they come', async () => {
    const { a, add, run, retype } = await setUp();
    const read = () => run(COUNT_OF, 'x');
    expect(await read()).toEqual([[0]]);
    await retype('bigint');
    expect(await read()).toEqual([['0']]);

    await retype('int');
    const first = async () => [await read(), await a.query('SHOW transaction_isolation')];
    expect(await runInTransaction(first, { isolation: 'SERIALIZABLE' })).toEqual([
      [[0]],
      [{ transaction_isolation: 'serializable' }],
    ]);

    await retype('bigint');
    await runInTransaction(async () => {
      await add('before');
      expect(await runInTransaction(read, { propagation: 'NESTED' })).toEqual([['0']]);
      await a.query('ALTER TABLE note ALTER count TYPE int');
      expect(await read()).toEqual([[0]]);
    });
    expect(await stored()).toEqual(['before', 'x']);
  });

  it('survive changed parameter types and DEALLOCATE, and write once', async () => {
    const { a, add, run, retype } = await setUp();
    const raise = (by) => run('UPDATE note SET count = count + $1 WHERE id = $2', by, 'x');
    await raise(1);
    await retype('bigint');
    await runInTransaction(() => add('y').then(() => raise(2 ** 40)));
    await a.query('DEALLOCATE ALL');
    await raise(1);
    expect(await run(COUNT_OF, 'x')).toEqual([[String(2 ** 40 + 2)]]);
  });

  it('let a save follow its read through changed types, and through DEALLOCATE', async () => {
    const { units, a, retype } = await setUp();
    const notes = units.repository(class Notes extends CrudRepository(Note) {});
    const logged = jest.spyOn(units.dataSource().logger, 'logQuery');
    const set = async (count) => {
      logged.mockClear();
      await runInTransaction(async () =>
        notes.save(Object.assign(await notes.getById('x'), { count })),
      );
      const verbs = logged.mock.calls.map(([sql]) => sql.split(' ')[0]);
      expect(verbs).toEqual(['BEGIN', 'SELECT', 'UPDATE', 'COMMIT']);
      expect(String((await notes.getById('x')).count)).toBe(String(count));
    };
    await set(1);
    await retype('bigint');
    await set(2);
    await set(2 ** 40);
    await retype('text');
    await set('many');
    await a.query('DEALLOCATE ALL');
    await set('more');
  });

  it('keep the last BEGIN, and begin each transaction as it asks', async () => {
    const { a, run } = await setUp();
    const SHOW = `SELECT current_setting('transaction_isolation') || ' ' || current_setting('transaction_read_only')`;
    const begins = `SELECT statement FROM pg_prepared_statements WHERE statement LIKE 'BEGIN%'`;
    for (const [options, shown, begin] of [
      [{}, 'read committed off', 'BEGIN'],
      [{ isolation: 'SERIALIZABLE' }, 'serializable off', 'BEGIN ISOLATION LEVEL SERIALIZABLE'],
      [{ readOnly: true }, 'read committed on', 'BEGIN READ ONLY'],
      [{}, 'read committed off', 'BEGIN'],
    ] as const) {
      for (let call = 0; call < 4; call++)
        expect(await runInTransaction(() => run(SHOW), options)).toEqual([[shown]]);
      expect(await a.query(begins)).toEqual([{ statement: begin }]);
    }
  });

  it.each([
    ['all of them', `'ALL'`],
    ['BEGIN alone', `(SELECT name FROM pg_prepared_statements WHERE statement = 'BEGIN')`],
  ])('begin a transaction after a function has dropped %s unseen', async (_, which) => {
    const { a, add, run } = await setUp();
    await databases.a.query(
      `CREATE OR REPLACE FUNCTION forget(name text) RETURNS void LANGUAGE plpgsql AS
       $$ BEGIN EXECUTE 'DEALLOCATE ' || name; END $$`,
    );
    for (let call = 0; call < 3; call++) await runInTransaction(() => run(COUNT_OF, 'x'));
    await a.query(`SELECT forget(${which})`);
    const failing = runInTransaction(async () => {
      expect(await run(COUNT_OF, 'x')).toEqual([[0]]);
      await add('undone');
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow(/^no$/);
    expect(await stored()).toEqual(['x']);
  });

  it("report an error that is the statement's own", async () => {
    const { add, run } = await setUp();
    const divide = (by) => run('SELECT 1 / $1::int', by);
    for (const attempt of [
      (by) => divide(by),
      (by) => runInTransaction(() => divide(by)),
      (by) => runInTransaction(() => add(`by ${by}`).then(() => divide(by))),
    ]) {
      expect(await attempt(1)).toEqual([[1]]);
      expect((await failureOf(attempt(0))).code).toBe('22012');
    }
    expect(await stored()).toEqual(['by 1', 'x']);
  });

  it('fail no call while migrations run under live traffic', async () => {
    const { a, run, retype } = await setUp({ unit: { poolSize: 4 } });
    let [isMigrating, done] = [true, 0];
    const caller = async (n) => {
      for (let round = 0; isMigrating && round < 100_000; round++) {
        await runInTransaction(async () => {
          if (n % 2) await a.query('SELECT 1');
          await run(COUNT_OF, 'x');
          await run('UPDATE note SET count = count + 1 WHERE id = $1 RETURNING count', 'x');
        });
        done++;
      }
    };
    const traffic = Promise.all([0, 1, 2, 3].map(caller));
    for (let step = 0; step < 10; step++) await retype(step % 2 ? 'int' : 'bigint');
    isMigrating = false;
    await traffic;
    expect(await run(COUNT_OF, 'x')).toEqual([[done]]);
  });

  it('are bounded in number', async () => {
    const { run, kept } = await setUp();
    for (let n = 0; n < MAX_PREPARED + 50; n++) expect(await run(`SELECT ${n}`)).toEqual([[n]]);
    expect(await kept()).toBe(MAX_PREPARED);
  });

  it('are not made with preparedStatements: false', async () => {
    const { run, kept } = await setUp({ preparedStatements: false });
    expect([await run(COUNT_OF, 'x'), await kept()]).toEqual([[[0]], 0]);
  });
});
