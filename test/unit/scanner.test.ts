import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';
import { MYSQL, POSTGRES, SQLITE } from '../../src/dialect/scanner';
import { plainStatement } from '../../src/dialect/statement';
import { createDatabase, KINDS, type Kind } from '../support/databases';

const SYNTAX = { postgres: POSTGRES, sqlite: SQLITE, mariadb: MYSQL };

/** Statements in which `S` stands for a string, `N` for a quoted name, and a space for any gap. */
const EVERYWHERE = [
  'select S as N',
  'select S , S from t',
  'select 1 as temp , S',
  'values ( S )',
  'with N as ( select S ) select 1',
  'with x ( a ) as ( select S ) , y as ( select ( 1 ) ) select * from x , y',
  `select replace ( S , 'a' , S )`,
  'explain select S',
  'insert into t ( v ) values ( S )',
  'update t set v = S',
  'delete from t where v = S',
];
const WRITES_IN_WITH = [
  'with N as ( select S ) delete from t',
  'with x as ( select 1 ) update t as N set v = S',
  'with recursive x as not materialized ( select 1 ) insert into t ( v ) values ( S )',
  'explain delete from t where v = S',
];
const OWN = {
  postgres: [
    ...WRITES_IN_WITH,
    'with x as ( update only public . t as N set v = S returning 1 ) select 1',
    '( with x as materialized ( delete from t returning S ) select 1 )',
    'with x as ( with y as ( select S ) delete from t ) select 1',
    'with x as ( select 1 ) merge into t using x on true when matched then delete',
    'with delete as ( select S ) , update ( set ) as ( select 1 ) select count ( * ) insert from delete',
    'with recursive r ( n ) as ( select 1 union select n from r ) search depth first by n set o ' +
      'cycle n set c using p delete from t where false',
    'select S as into',
    'select S as v into N',
    'explain analyze select S',
    'explain analyse verbose update t set v = S',
    'explain ( costs off , "analyze" ) delete from t',
    'explain ( analyze false ) delete from t',
    'copy ( select S ) to stdout',
    'copy ( delete from t returning S ) to stdout',
    'copy t to stdout',
    'comment on table t is S',
    'grant select on t to public',
    'set local application_name = S',
    'show work_mem',
    `select nextval ( 's' )`,
    'create or replace function f ( ) returns text begin atomic select S ; ' +
      'select case when true then S end ; end',
    'create or replace rule r as on update to t do also ( select S ; select 2 )',
  ],
  sqlite: [
    ...WRITES_IN_WITH.slice(0, -1),
    'with x as ( select S ) replace into t ( v ) select * from x',
    'with x as ( select 1 ) update or ignore main . t set v = S',
    'with replace as ( select S ) select * from replace',
    'pragma table_info ( S )',
    'pragma main . user_version',
    'pragma user_version = 1',
    `pragma "main" . 'application_id' ( 1 )`,
    'pragma incremental_vacuum',
    'analyze',
    'create trigger N after insert on t begin select S ; select case when 1 then S end ; end',
  ],
  mariadb: [
    'replace t ( v ) values ( S )',
    'select 1 --1 , S',
    'select /*!40001 sql_no_cache*/ S',
    '/*! delete from t where v = S */',
    'analyze select S',
    'analyze format = json delete from t where v = S',
    'set statement max_statement_time = 9 for select S',
    'set statement max_statement_time = 9 for update t set v = S',
    'select S into @v',
    'set @v = S',
    'do S',
    'select next value for s',
    'begin not atomic if 1 then begin do S ; end ; end if ; delete from t ; end',
  ],
};

const bait = fc
  .array(
    fc.constantFrom(
      ...['; delete from t', '; commit', ' update t set v = 1', ' into ', 'temp', ' end ', 'é'],
      ...[`'`, '"', '`', ']', '[', '\\', '--', '#', '/*', '*/', '$$', '$a$', '(', ')', ';', '\n'],
    ),
    { maxLength: 4 },
  )
  .map((parts) => parts.join(''));

function sqlFor(kind: Kind) {
  const quote = (mark: string) => (text: string) =>
    mark + text.replaceAll(mark, mark + mark) + mark;
  const escape = (mark: string) => (text: string) => mark + text.replace(/['"\\]/g, '\\$&') + mark;
  const block = (text: string) => `/* ${text.replace(/\*/g, '* ').replace(/\//g, '/ ')} */`;
  const line = (mark: string) => (text: string) => `${mark}${text.replaceAll('\n', '')}\n`;
  const forms = {
    postgres: {
      S: [
        quote(`'`),
        (text) => `E${escape(`'`)(text)}`,
        (text) => `e'a'\n${escape(`'`)(text)}`,
        (text) => `$tag$${text}$tag$`,
      ],
      N: [quote('"')],
      ' ': [line('--'), (text) => `/* ${block(text)} ' ; */`, () => '-- ; \r'],
    },
    sqlite: {
      S: [quote(`'`)],
      N: [quote('"'), quote('`'), (text) => `[${text.replaceAll(']', '')}]`],
      ' ': [line('--'), () => '/* /* */', () => '-- \r ; delete from t \n'],
    },
    mariadb: {
      S: [escape(`'`), escape('"'), (text) => quote(`'`)(text.replaceAll('\\', '\\\\'))],
      N: [quote('`')],
      ' ': [line(' -- '), line('#'), () => '/* /* */'],
    },
  }[kind];
  const filled = (ways: ((text: string) => string)[], prefix = '') =>
    fc.tuple(fc.constantFrom(...ways), bait).map(([form, text]) => form(prefix + text));
  const gap = fc.oneof(fc.constantFrom(' ', '\n', '\t'), filled([block, ...forms[' ']]));
  const piece = (word: string) => {
    if (word === 'S') return filled(forms.S).map((text) => ` ${text}`);
    return word === 'N' ? filled(forms.N, 'n') : fc.constantFrom(word, word.toUpperCase());
  };
  const statement = fc
    .constantFrom(...EVERYWHERE, ...OWN[kind])
    .chain((template) =>
      fc
        .tuple(
          ...template
            .split(' ')
            .flatMap((word) => [
              template.includes('/*!') ? fc.constant(' ') : gap,
              /^[a-z]{2,}$|^[SN]$/.test(word) ? piece(word) : fc.constant(word),
            ]),
        )
        .map((parts) => parts.join('')),
    );
  return fc
    .tuple(fc.array(statement, { minLength: 1, maxLength: 2 }), fc.constantFrom('', ';'))
    .map(([statements, end]) => statements.join(';') + end);
}

/** Each gives the database's own verdict. SQLite runs no script, so it cannot say if one writes. */
const JUDGES = {
  async postgres({ url }) {
    const client = new Client(url);
    await client.connect();
    await client.query('CREATE SEQUENCE s');
    const failure = async (query) => {
      await client.query('BEGIN READ ONLY');
      const error = await client.query(query).then(
        () => undefined,
        (error) => error,
      );
      await client.query('ROLLBACK');
      return error;
    };
    const judge = async (text: string) => {
      const error = await failure(text);
      if (error && error.code !== '25006') throw error;
      const alone = await failure({ text, queryMode: 'extended' });
      return { mayWrite: !!error, isScript: /multiple commands/.test(alone?.message) };
    };
    return { judge, close: () => client.end() };
  },
  async sqlite({ database }) {
    const db = new Sqlite(database);
    const judge = async (sql: string) => {
      try {
        return { mayWrite: !db.prepare(sql).readonly, isScript: false };
      } catch (error: any) {
        if (!/more than one statement/.test(error.message)) throw error;
        return { isScript: true };
      }
    };
    return { judge, close: () => db.close() };
  },
  async mariadb({ url }) {
    const many = await createConnection({ uri: url, multipleStatements: true });
    const one = await createConnection({ uri: url });
    await one.query('CREATE SEQUENCE s');
    for (const each of [many, one]) await each.query('SET SESSION TRANSACTION READ ONLY');
    const codeOf = (sent: Promise<unknown>) => sent.then(() => 0).catch(({ errno }) => errno);
    const judge = async (sql: string) => {
      const code = await codeOf(many.query(sql));
      if (code !== 0 && code !== 1792) throw new Error(`Error ${code}`);
      return { mayWrite: code !== 0, isScript: (await codeOf(one.query(sql))) === 1064 };
    };
    return { judge, close: () => Promise.all([many.end(), one.end()]) };
  },
};

it.each(KINDS)('agrees with %s on what writes, and on where a statement ends', async (kind) => {
  const database = await createDatabase(kind);
  await database.query('CREATE TABLE t (v text)');
  const { judge, close } = await JUDGES[kind](database.options);
  const agrees = fc.asyncProperty(sqlFor(kind), async (sql) => {
    const verdict = await judge(sql);
    // The server has its default settings. Allowing for others may only add caution.
    expect(plainStatement(sql, { ...SYNTAX[kind], variants: [] })).toMatchObject(verdict);
    expect(plainStatement(sql, SYNTAX[kind]).mayWrite || !verdict.mayWrite).toBe(true);
  });
  await fc.assert(agrees, { seed: 20_240_611, numRuns: 500, endOnFailure: true }).finally(close);
});

it('takes the worse reading where a setting or a version of the server decides', () => {
  const writes = (sql: string, syntax = MYSQL) => plainStatement(sql, syntax).mayWrite;
  expect(writes(`select '\\', '; delete from t; --'`, POSTGRES)).toBe(true);
  expect(writes(`select 'a\\'; delete from t; -- '`)).toBe(true);
  expect(writes(`select 1 /*!999999 ' */; delete from t; -- ' */`)).toBe(true);
  expect(writes('/*!999999 select */ delete from t')).toBe(true);
  expect(writes(`select 'it\\'s; delete from t'`)).toBe(false);
});

it('reads text that is huge, deep or cut short', () => {
  const huge = `select '${'\\\\;'.repeat(500_000)}'`;
  expect(plainStatement(huge, MYSQL)).toMatchObject({ kind: 'read', isScript: false });
  for (const sql of ['with a as ('.repeat(5000), 'with', 'with a as (select 1)', '(']) {
    expect(plainStatement(sql).mayWrite).toBe(true);
  }
  for (const sql of ['', ';', '-- x', '/*']) expect(plainStatement(sql).kind).toBe('other');
});

describe('what outlives the transaction', () => {
  const cases = {
    postgres: {
      lasts: [
        'SET search_path = a',
        'SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY',
        'SET local.tenant = 1',
        'RESET ALL',
        `SELECT set_config('a.b', 'true', false)`,
        `SELECT pg_catalog."set_config"('a.b', $1, $2)`,
        `SELECT set_config('a.b', '', not true)`,
        `UPDATE pg_settings SET setting = '1' WHERE name = 'work_mem'`,
        'SELECT pg_advisory_lock(1)',
        'INSERT INTO t SELECT pg_try_advisory_lock_shared (1)',
        'CREATE GLOBAL TEMPORARY TABLE t (id int)',
        'CREATE OR REPLACE TEMP VIEW v AS SELECT 1',
        'CREATE TABLE pg_temp.t (id int)',
        'SELECT 1 INTO TEMP t',
        'EXPLAIN ANALYZE SELECT pg_advisory_lock(1)',
        'LISTEN news',
        'PREPARE transaction AS SELECT 1',
        'DECLARE c CURSOR WITH HOLD FOR SELECT 1',
        'DO $$ BEGIN SET search_path = a; END $$',
        'DO $$ BEGIN PERFORM pg_advisory_lock(1); END $$',
        'SELECT 1; SET ROLE a',
      ],
      ends: [
        'SET LOCAL search_path = a',
        'DO $$ BEGIN UPDATE t SET a = 1; END $$',
        'CALL p()',
        'SET TRANSACTION READ ONLY',
        'SET CONSTRAINTS ALL DEFERRED',
        `SELECT set_config('a.b', f(1, 2), TRUE)`,
        'SELECT pg_advisory_xact_lock(1), pg_try_advisory_xact_lock(1)',
        `SELECT temp, "temporary", 'pg_advisory_lock(1)', f(a := 1) FROM temp`,
        'INSERT INTO temp (temp) VALUES (1);',
        'CREATE TABLE temp (temp int)',
        'DECLARE c CURSOR FOR SELECT 1',
        'EXPLAIN SELECT pg_advisory_lock(1)',
        ...['ANALYZE', 'VACUUM', `COMMENT ON TABLE t IS ''`, 'GRANT ALL ON t TO a', 'NOTIFY news'],
        ...['SAVEPOINT a', 'ROLLBACK TO a', 'BEGIN', 'COMMIT'],
      ],
    },
    sqlite: {
      lasts: [
        'PRAGMA foreign_keys = OFF',
        'PRAGMA main.cache_size(1)',
        `ATTACH 'a' AS a`,
        'CREATE TEMP TRIGGER g AFTER INSERT ON t BEGIN SELECT 1; END',
        'CREATE TABLE [temp].t (id)',
      ],
      ends: ['PRAGMA foreign_keys', 'PRAGMA main.table_info(t)', 'SELECT temp.a FROM t temp;'],
    },
    mariadb: {
      lasts: [
        ...[`SELECT GET_LOCK('a', 1)`, 'SET @a = 1', 'SELECT @a := 1', 'SELECT 1 INTO @a', 'USE a'],
        ...['LOCK TABLES t READ', 'SET LOCAL sql_mode = 0', 'SET TRANSACTION READ ONLY'],
      ],
      ends: ['SELECT @a, @@sql_mode, `get_lock` # :=', 'DO 1', 'ANALYZE TABLE t'],
    },
  };

  it.each(Object.keys(cases))('is told from what does not, on %s', (kind) => {
    const { lasts, ends } = cases[kind];
    const found = [...lasts, ...ends].filter(
      (sql) => plainStatement(sql, SYNTAX[kind]).changesSession,
    );
    expect(found).toEqual(lasts);
  });
});
