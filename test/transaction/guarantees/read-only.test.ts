import { CrudRepository, Query, runInTransaction, TransactionStateError } from 'typeorm-units';
import { openSandbox } from 'typeorm-units/testing';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const INSERT = `INSERT INTO note (id) VALUES ('w')`;
const ADDS = `CREATE FUNCTION adds() RETURNS text LANGUAGE sql AS $$ ${INSERT} RETURNING id $$`;

const readOnly = (body, propagation?) => runInTransaction(body, { readOnly: true, propagation });
const joined = (body) => runInTransaction(() => readOnly(body));

const CASES = {
  postgres: {
    setUp: [
      ADDS,
      `CREATE PROCEDURE add() LANGUAGE sql AS $$ ${INSERT} $$`,
      'CREATE MATERIALIZED VIEW notes AS SELECT * FROM note',
      'CREATE SEQUENCE numbers',
    ],
    writes: [
      'WITH x AS (DELETE /**/ FROM note) SELECT 1',
      'WITH x AS (UPDATE ONLY public . note AS n SET count = 1) SELECT 1',
      'WITH x AS (UPDATE"note"SET count = 1) SELECT 1',
      `SELECT 1; ${INSERT}`,
      `; ${INSERT}`,
      `/* /* */ SELECT */ ${INSERT}`,
      'SELECT * INTO other FROM note',
      `EXPLAIN ANALYZE ${INSERT}`,
      `COPY note FROM '/dev/null'`,
      `COPY (${INSERT} RETURNING id) TO STDOUT`,
      'CALL add()',
      `DO $$ BEGIN ${INSERT}; END $$`,
      'REFRESH MATERIALIZED VIEW notes',
      'GRANT SELECT ON note TO PUBLIC',
      `COMMENT ON TABLE note IS 'x'`,
      `SELECT nextval('numbers')`,
      'SELECT adds()',
      'SELECT * FROM public."adds"()',
      'SELECT 1; COMMIT',
    ],
    harmless: [
      `SET LOCAL lock_timeout = '1s'`,
      'SHOW lock_timeout',
      `EXPLAIN ${INSERT}`,
      'EXPLAIN (ANALYZE) SELECT 1',
      'SELECT $$; DELETE FROM note$$; SELECT 2',
      'SELECT * FROM note FOR UPDATE',
      'SELECT now(), pg_advisory_xact_lock(1)',
    ],
  },
  sqlite: {
    setUp: [],
    writes: [
      `WITH x AS (SELECT 'w') REPLACE INTO note (id) SELECT * FROM x`,
      `WITH x AS (SELECT 'w') INSERT OR IGNORE INTO note (id) SELECT * FROM x`,
      `; ${INSERT}`,
      'PRAGMA user_version = 7',
      'ANALYZE',
      'REINDEX',
    ],
    harmless: ['PRAGMA table_info(note)', 'PRAGMA user_version', `EXPLAIN ${INSERT}`],
  },
  mariadb: {
    setUp: [`CREATE PROCEDURE adds() ${INSERT}`, 'CREATE SEQUENCE numbers'],
    writes: [
      `# select\n${INSERT}`,
      `/*! ${INSERT} */`,
      `SELECT 1; ${INSERT}`,
      'CALL adds()',
      'ANALYZE DELETE FROM note',
      `SET STATEMENT max_statement_time = 9 FOR ${INSERT}`,
      `BEGIN NOT ATOMIC ${INSERT}; END`,
      `EXECUTE IMMEDIATE 'DELETE FROM note'`,
      'SELECT NEXT VALUE FOR numbers',
    ],
    harmless: ['SHOW TABLES', 'DESCRIBE note', 'SELECT 1 INTO @one', `SELECT 'it\\'s; DELETE'`],
  },
};

describe.each(KINDS)('a read-only call without a transaction of its own, on %s', (kind) => {
  const { open, stored } = useNotes(kind);
  const { setUp, writes, harmless } = CASES[kind];

  async function prepared() {
    const opened = await open({ unit: kind === 'mariadb' ? { multipleStatements: true } : {} });
    for (const sql of setUp) await opened.a.query(sql);
    await opened.add('kept');
    return opened;
  }

  /** The statements that `call` does not refuse. */
  async function letThrough(statements: string[], call: (sql: string) => Promise<unknown>) {
    const through: string[] = [];
    for (const sql of statements) {
      const outcome = await call(sql).catch((error) => error);
      if (!(outcome instanceof TransactionStateError)) through.push(sql);
    }
    return through;
  }

  it('may read, whatever its strings, names and comments say', async () => {
    const { a, add } = await prepared();
    const reads = [
      `with x as (select 'delete from cart') select * from x`,
      `with x as (select 1 as "insert into") select * from x -- update note set count = 1`,
      ...harmless,
    ];
    await runInTransaction(async () => {
      for (const sql of reads) await readOnly(() => a.query(sql));
      await add('after');
    });
    expect(await stored()).toEqual(['after', 'kept']);
  });

  it('gets no write through when it joins', async () => {
    const { a } = await prepared();
    expect(await letThrough(writes, (sql) => joined(() => a.query(sql)))).toEqual([]);
    expect(await stored()).toEqual(['kept']);
  });

  it('gets no write through outside a transaction', async () => {
    const { a, add } = await prepared();
    const alone = writes.filter((sql) => !sql.includes('COMMIT'));
    expect(await letThrough(alone, (sql) => readOnly(() => a.query(sql), 'SUPPORTS'))).toEqual([]);
    await add('after');
    expect(await stored()).toEqual(['after', 'kept']);
  });

  if (kind !== 'postgres') return;

  it('is refused a function that writes in a @Query, a stream and a sandbox', async () => {
    class Notes extends CrudRepository(Note) {
      @Query('select adds()') adds: any;
    }
    const { units, a } = await prepared();
    const stream = async () => {
      const runner = units.dataSource().createQueryRunner();
      await (await runner.stream('SELECT adds()')).toArray().finally(() => runner.release());
    };
    for (const body of [() => units.repository(Notes).adds(), stream]) {
      expect((await failureOf(joined(body))).message).toMatch(/read-only/);
    }
    expect(await stored()).toEqual(['kept']);
    const sandbox = await openSandbox(units);
    expect((await failureOf(joined(() => a.query('SELECT adds()')))).message).toMatch(/read-only/);
    expect((await failureOf(readOnly(() => a.query('CALL add()')))).message).toMatch(/read-only/);
    await sandbox.rollback();
  });

  it('keeps what a function has set, and lets the caller write after a refusal in NESTED', async () => {
    const { a, add } = await prepared();
    await runInTransaction(async () => {
      await readOnly(() => a.query(`SELECT set_config('app.tenant', 'x', true)`));
      await failureOf(readOnly(() => a.query('SELECT adds()'), 'NESTED'));
      await add((await a.query('SHOW app.tenant'))[0]['app.tenant']);
    });
    expect(await stored()).toEqual(['kept', 'x']);
  });
});
