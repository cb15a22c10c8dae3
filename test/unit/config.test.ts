import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { DataSource } from 'typeorm';
import { ConfigurationError, defineConfig, openUnits, runInTransaction } from 'typeorm-units';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { freePort } from '../../tools/postgres-server';
import { createDatabase, postgresUrl, temporaryFolder } from '../support/databases';
import { eventually, failureOf } from '../support/timing';

const memory = { type: 'better-sqlite3', database: ':memory:' } as const;
const refusal = (config) => failureOf(openUnits(config));
const withUnit = (main) => ({ units: { main } });

describe('a config with a mistake', () => {
  it.each([
    [undefined, /must be an object/],
    [{}, /units must name at least one/],
    [{ units: [memory] }, /units must name at least one/],
    [{ unit: { memory } }, /unit is not an option. Did you mean 'units'/],
    [withUnit(undefined), /units.main must be TypeORM's options or a DataSource/],
    [withUnit({ type: 'postgress' }), /units.main.type .* Did you mean 'postgres'/],
    [
      withUnit({ type: 'sqlite' }),
      IS_TYPEORM_0_3 ? /database is missing/ : /Did you mean 'better-sqlite3'/,
    ],
    [withUnit({ type: 'sqlite3' }), /Did you mean 'better-sqlite3'/],
    [withUnit({ type: 'sqljs', autosave: true }), /Did you mean 'autoSave'/],
    [withUnit({ type: 'cockroachdb' }), /units.main.url is missing/],
    [
      withUnit({ type: 'cockroachdb', host: 'h', maxTransactionRetries: 3 }),
      /Use the retry option/,
    ],
    [withUnit({ type: 'mongodb' }), /units.main.type must be one of.*has no transactions/],
    [withUnit({ type: 'mssql' }), /cannot be a unit: .*keeps no connection/],
    [withUnit({ type: 'mysql' }), /units.main.url is missing/],
    [withUnit({ type: 'mariadb', url: 'mysql://undefined/db' }), /url is not of the form mysql/],
    [withUnit({ type: 'mysql', host: 'h', charst: 'utf8' }), /Did you mean 'charset'/],
    [withUnit({ type: 'postgres' }), /units.main.url is missing/],
    [withUnit({ type: 'postgres', url: undefined }), /url is undefined.*environment variable/],
    [withUnit({ type: 'postgres', url: '' }), /url is empty.*environment variable/],
    [withUnit({ type: 'postgres', url: 'undefined' }), /url is not of the form/],
    [withUnit({ type: 'postgres', host: 'h', database: undefined }), /database is undefined/],
    [withUnit({ type: 'postgres', host: 'h', port: NaN }), /port must be.*environment variable/],
    [withUnit({ type: 'postgres', host: 'h', user: 'u' }), /user .* Did you mean 'username'/],
    [withUnit({ type: 'postgres', host: 'h', extra: { pipeline: true } }), /extra.pipeline/],
    [withUnit({ type: 'better-sqlite3' }), /units.main.database is missing/],
    [withUnit({ ...memory, database: undefined }), /database is undefined.*environment variable/],
    [withUnit({ ...memory, entites: [] }), /entites .* Did you mean 'entities'/],
    [withUnit({ ...memory, entities: [undefined] }), /position 0.*circular import/],
    [{ default: { unit: { memory } } }, /unit is not an option. Did you mean 'units'/],
    [{ ...memory, strategy: 'jta' }, /units.default.strategy belongs beside units/],
    [Promise.resolve(withUnit(memory)), /is a promise. Await it/],
    [{ ...withUnit(memory), defaultUnit: 'mian' }, /defaultUnit .* Did you mean 'main'/],
    [{ ...withUnit(memory), strategy: 'jtaa' }, /Did you mean 'jta'/],
    [{ ...withUnit(memory), strategy: {} }, /object with commit\(\)/],
    [{ ...withUnit(memory), waitTimeoutMs: -1 }, /waitTimeoutMs must be/],
    [{ ...withUnit(memory), waitTimeout: 5 }, /Did you mean 'waitTimeoutMs'/],
  ])('%j is refused', async (config, message) => {
    const error = await refusal(config);
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toMatch(message);
  });

  it('lists all of them at once', async () => {
    const { problems, code } = await refusal({
      units: { orders: { type: 'postgres', url: undefined }, ledger: { type: 'sqlite3' } },
      strategy: 'xa',
    });
    expect(code).toBe('CONFIGURATION');
    const places = problems.map((problem) => problem.split(' ')[0]);
    expect(places).toEqual(['strategy', 'units.orders.url', 'units.ledger.type']);
  });

  it('refuses a DataSource that is already a unit', async () => {
    const source = new DataSource(memory);
    expect((await refusal({ units: { a: source, b: source } })).message).toMatch(/same DataSource/);
    await openUnits(withUnit(source));
    expect((await refusal(withUnit(source))).message).toMatch(/open as another unit/);
  });

  it('shows no password', async () => {
    const closed = `127.0.0.1:${await freePort()}`;
    const { port } = new URL(postgresUrl());
    for (const unit of [
      { url: `postgres://user:s3cr3t@${closed}/db` },
      { url: `postgres://user:s3cr3t#@${closed}/db` },
      { url: `postgres://user:12/s3cr3t@${closed}/db` },
      { url: `postgres://user:s3cr3t%zz@${closed}/db` },
      { url: `user:s3cr3t@${closed}/db` },
      { host: '127.0.0.1', port, username: 'postgres', password: 's3cr3t', database: 's3cr3t' },
    ]) {
      const error = await refusal(withUnit({ type: 'postgres', ...unit }));
      expect(error.message).toMatch(/^units.main/);
      expect(inspect(error, { depth: 10 })).not.toContain('s3cr3t');
    }
  });

  it('closes the units that had opened when another cannot', async () => {
    const database = await createDatabase('postgres');
    const error = await refusal({
      units: { good: database.options, bad: { type: 'postgres', url: postgresUrl('missing') } },
    });
    expect(error.message).toMatch(/units.bad could not be opened: database "missing"/);
    const others = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database()
      AND pid <> pg_backend_pid() AND backend_type = 'client backend'`;
    await eventually(async () => expect(await database.query(others)).toEqual([]), 3000);
  });
});

it('explains a glob of TypeScript that Node cannot load', async () => {
  const folder = temporaryFolder();
  // What Node throws for a file with types, where no runner has hooked it.
  writeFileSync(join(folder, 'a.js'), `throw new SyntaxError('Unexpected token');`);
  const error = await refusal({ ...memory, migrations: [join(folder, '*.{ts,js}')] });
  expect(error.message).toMatch(/Unexpected token.*Vitest. Import the classes/);
});

describe('a good config', () => {
  it.each(['JTA', 'RESOURCE_LOCAL'] as const)(
    'may spell things as people do: %s',
    async (strategy) => {
      const { port, pathname } = new URL((await createDatabase('postgres')).options.url);
      const address = {
        host: '127.0.0.1',
        port,
        username: 'postgres',
        database: pathname.slice(1),
      };
      const units = await openUnits(
        defineConfig({
          units: { main: { type: 'postgres', ...address, poolSize: '2' } },
          strategy,
        }),
      );
      expect(await runInTransaction(() => units.manager().query('SELECT 1 AS n'))).toEqual([
        { n: 1 },
      ]);
    },
  );

  it('has the only unit, the one named default, or the one it names as its default', async () => {
    for (const [config, name] of [
      [{ units: { only: memory } }, 'only'],
      [{ units: { other: memory, default: memory } }, 'default'],
      [{ units: { default: memory, other: memory }, defaultUnit: 'other' }, 'other'],
    ] as const) {
      const units = await openUnits(config);
      expect(units.manager()).toBe(units.manager(name));
    }
  });

  it.each([
    ['a DataSource', (source) => source],
    ['a module that exports one by default', (source) => ({ default: source })],
    ['a module that exports one under two names', (source) => ({ a: source, b: source, n: 1 })],
    ['CommonJS as ESM sees it', (source) => ({ default: { AppDataSource: source } })],
  ])('may be %s, which is the unit named default', async (_, wrap) => {
    const source = new DataSource(memory);
    const units = await openUnits(wrap(source));
    expect(units.dataSource('default')).toBe(source);
    await units.close();
    expect(source.isInitialized).toBe(false);
  });

  it("may be one DataSource's options, but not a module with two data sources", async () => {
    expect(await (await openUnits(memory)).manager().query('SELECT 1 AS n')).toEqual([{ n: 1 }]);
    const error = await refusal({ a: new DataSource(memory), b: new DataSource(memory) });
    expect(error.message).toMatch(/several data sources: 'a', 'b'/);
  });

  it('lists the units when asked for none, or for an unknown one', async () => {
    const units = await openUnits({ units: { orders: memory, ledger: memory } });
    expect(() => units.manager()).toThrow(/no default unit.*'orders', 'ledger'/);
    expect(() => units.dataSource('order')).toThrow(/Did you mean 'orders'/);
  });
});
