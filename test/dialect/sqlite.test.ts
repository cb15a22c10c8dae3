import { join } from 'node:path';
import fc from 'fast-check';
import { classifyError, openUnits, runInTransaction } from 'typeorm-units';
import { temporaryFolder } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const DEFERRED = 'DEFERRABLE INITIALLY DEFERRED';
const ORPHAN = `INSERT INTO tag VALUES ('nobody')`;

describe.each(['better-sqlite3', 'sqljs'])('deferred keys in a second unit of %s', (type) => {
  async function open() {
    const database = type === 'sqljs' ? undefined : ':memory:';
    const unit: any = { type, database, entities: [Note], synchronize: true };
    const units = await openUnits({ units: { a: unit, b: { ...unit } }, defaultUnit: 'a' });
    const [a, b] = [units.manager('a'), units.manager('b')];
    const send = async (...statements: string[]) => {
      for (const sql of statements) await b.query(sql);
    };
    let count = 0;
    /** Sends the statements to the second unit, and tells whether the first one has committed. */
    const both = async (...statements: string[]) => {
      const id = String(++count);
      const body = () => a.insert(Note, { id }).then(() => send(...statements));
      const outcome = await runInTransaction(body).then(() => 'committed', classifyError);
      return [outcome, await a.existsBy(Note, { id })];
    };
    const withOrphan = async () => {
      await send('PRAGMA foreign_keys = OFF', 'DROP TABLE IF EXISTS tag', 'DELETE FROM note');
      await send(`CREATE TABLE tag (note text REFERENCES note (id) ${DEFERRED})`);
      await send(`INSERT INTO tag VALUES ('old'), ('old'), ('older')`, 'PRAGMA foreign_keys = ON');
    };
    return { b, send, both, withOrphan };
  }
  const [COMMITTED, REFUSED] = [
    ['committed', true],
    ['foreign-key', false],
  ];

  it('are not violated by an old orphan, which hides no new one', async () => {
    const { b, both, withOrphan } = await open();
    await withOrphan();
    expect(await both(`INSERT INTO note (id) VALUES ('x')`)).toEqual(COMMITTED);
    expect(await both(ORPHAN)).toEqual(REFUSED);
    expect(await both(`DELETE FROM tag WHERE note = 'older'`, ORPHAN)).toEqual(REFUSED);
    expect(await b.query('SELECT name FROM temp.sqlite_master')).toEqual([]);
  });

  it('are judged as COMMIT judges them', async () => {
    const { send, both, withOrphan } = await open();
    const name = fc.constantFrom(`'old'`, `'older'`, `'new'`);
    const change = fc
      .tuple(name, name)
      .chain(([one, other]) =>
        fc.constantFrom(
          `INSERT INTO tag VALUES (${one})`,
          `DELETE FROM tag WHERE note = ${one}`,
          `UPDATE tag SET note = ${other} WHERE note = ${one}`,
          `INSERT OR IGNORE INTO note (id) VALUES (${one})`,
          `DELETE FROM note WHERE id = ${one}`,
        ),
      );
    const agrees = fc.asyncProperty(fc.array(change, { maxLength: 4 }), async (changes) => {
      await withOrphan();
      const alone = await runInTransaction(() => send(...changes)).then(
        () => COMMITTED,
        () => REFUSED,
      );
      await withOrphan();
      expect(await both(...changes)).toEqual(alone);
    });
    await fc.assert(agrees, { seed: 7, numRuns: 30 });
  });

  it.each(['temp', '"an ""other"""'])('are checked in the database %s', async (schema) => {
    const { send, both } = await open();
    const file = type === 'sqljs' ? ':memory:' : join(temporaryFolder(), 'other.db');
    await send(
      `ATTACH '${file}' AS "an ""other"""`,
      `CREATE TABLE ${schema}.owner (id text PRIMARY KEY)`,
      `CREATE TABLE ${schema}.tag (owner text REFERENCES owner (id) ${DEFERRED})`,
    );
    expect(await both(ORPHAN)).toEqual(REFUSED);
    expect(await both(ORPHAN, `INSERT INTO owner VALUES ('nobody')`)).toEqual(COMMITTED);
  });

  it('are checked under defer_foreign_keys, and under query_only', async () => {
    const { b, send, both } = await open();
    await send('CREATE TABLE tag (note text REFERENCES note (id))');
    const statements = ['PRAGMA defer_foreign_keys = ON', ORPHAN, 'PRAGMA query_only = ON'];
    expect(await both(...statements)).toEqual(REFUSED);
    expect(await b.query('PRAGMA query_only')).toEqual([{ query_only: 1 }]);
  });
});

describe("the application's query_only", () => {
  const { open, stored } = useNotes('sqlite');
  const unit = { prepareDatabase: (db) => db.pragma('query_only = ON') };

  it('lets a transaction read, and not write', async () => {
    const { a, b, add } = await open({ unit });
    const read = async () => [await a.count(Note), await b.count(Note)];
    expect(await runInTransaction(read)).toEqual([0, 0]);
    expect(await runInTransaction(read, { strategy: 'jta' })).toEqual([0, 0]);
    expect((await failureOf(runInTransaction(() => add('x')))).message).toMatch(/readonly/);
  });

  it('outlasts a write that a read-only transaction was refused', async () => {
    const { add } = await open({ unit });
    await failureOf(runInTransaction(() => add('x'), { readOnly: true }));
    await failureOf(add('y'));
    expect(await stored()).toEqual([]);
  });
});

describe("a write on SQLite's own handle", () => {
  const { open, stored, databases } = useNotes('postgres', 'sqlite');

  async function setUp(strategy) {
    const { units, b, add } = await open({ strategy });
    await b.query(`CREATE TABLE tag (note text REFERENCES note (id) ${DEFERRED})`);
    const both = (sql: string) =>
      runInTransaction(async () => {
        await add('x');
        const runner = units.dataSource('b').createQueryRunner();
        (await runner.connect()).exec(sql);
        await runner.release();
      });
    return { b, both };
  }

  it.each(['jta', 'resource-local'])('splits no units under %s when it fails', async (strategy) => {
    const { both } = await setUp(strategy);
    expect(classifyError(await failureOf(both(ORPHAN)))).toBe('foreign-key');
    expect([await stored('a'), await databases.b.query('SELECT * FROM tag')]).toEqual([[], []]);
  });

  it.each([
    [`INSERT INTO note (id) VALUES ('x')`, true],
    ['CREATE TABLE part (id)', true],
    ['PRAGMA user_version = 3', true],
    ['SELECT * FROM note', false],
  ])('is told from a read under jta: %s', async (sql, isWrite) => {
    const { b, both } = await setUp('jta');
    await runInTransaction(() => b.count(Note));
    const logged = jest.spyOn(b.connection.logger, 'logQuery');
    await both(sql);
    const decides = logged.mock.calls.some(([text]) => /INSERT INTO typeorm_units_dec/.test(text));
    expect([decides, await stored('a')]).toEqual([isWrite, ['x']]);
  });
});
