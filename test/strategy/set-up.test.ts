import { randomBytes } from 'node:crypto';
import { DataSource } from 'typeorm';
import { ConfigurationError, DecisionTableMigration, runInTransaction } from 'typeorm-units';
import { PostgresServer } from '../../tools/postgres-server';
import { Note } from '../support/notes';
import { failureOf } from '../support/timing';
import { insert, PAIRS, useRig, useWarnings } from './support/rig';

const warnings = useWarnings();

async function withDataSource(options: any, work: (dataSource: DataSource) => Promise<unknown>) {
  const migrations = [DecisionTableMigration];
  const dataSource = await new DataSource({ ...options, migrations }).initialize();
  await work(dataSource).finally(() => dataSource.destroy());
}

async function expectRefusal(work: Promise<unknown>, message: RegExp) {
  const error = await failureOf(work);
  expect(error).toBeInstanceOf(ConfigurationError);
  expect(error.message).toMatch(message);
}

describe.each(PAIRS)('the tables of jta on %s', (_, layout) => {
  const rig = useRig(layout);
  const { db, open } = rig;

  it('are made once by replicas that start together', async () => {
    const replicas = await Promise.all([1, 2, 3, 4].map(() => open()));
    await Promise.all(replicas.map(({ write }, index) => write(`${index}`)));
    await Promise.all(replicas.map(({ units }) => units.close()));
    await rig.expectSettled(['0', '1', '2', '3']);
    expect(await rig.identity('a')).not.toBe(await rig.identity('b'));
    expect([warnings, replicas.flatMap(({ errors }) => errors)]).toEqual([[], []]);
  });

  it('never show up in a generated migration', async () => {
    const { units } = await open({ unit: { entities: [Note] } });
    const { upQueries, downQueries } = await units
      .dataSource('a')
      .driver.createSchemaBuilder()
      .log();
    const sql = [...upQueries, ...downQueries].map(({ query }) => query).join('\n');
    expect(sql).toMatch(/note/);
    expect(sql).not.toMatch(/typeorm_units/);
  });

  it('keep their identity when the migration runs after a first start', async () => {
    const { units, write } = await open({ unit: { migrations: [DecisionTableMigration] } });
    const identity = await rig.identity('a');
    expect(await units.dataSource('a').runMigrations()).toHaveLength(1);
    await write('x');
    expect(await rig.identity('a')).toBe(identity);
  });

  it('are dropped by reverting the migration only when they hold no decision', async () => {
    await withDataSource(db.a.options, async (dataSource) => {
      dataSource.logger.logMigration = () => {};
      await dataSource.runMigrations();
      await db.a.query(`INSERT INTO typeorm_units_decisions (id, participants) VALUES ('x', '[]')`);
      await expectRefusal(dataSource.undoLastMigration(), /still holds decisions/);
      await db.a.query('DELETE FROM typeorm_units_decisions');
      await dataSource.undoLastMigration();
    });
    expect((await failureOf(rig.identity('a'))).message).toMatch(/does not exist|no such table/);
  });

  it('refuse a commit once they have been replaced under a running application', async () => {
    const { write } = await open();
    await db.a.query(`UPDATE typeorm_units_identity SET identity = 'another'`);
    await expectRefusal(write('x'), /decision table of unit 'a' was replaced/);
    await rig.expectSettled([]);
  });
});

describe('jta on PostgreSQL with schemas and roles', () => {
  const rig = useRig({ a: 'postgres', b: 'postgres' });
  const { db, open } = rig;

  /** Gives the options of a new role that may use `note` in unit `name`, and may not run DDL. */
  async function roleIn(name: string, grants = '') {
    const role = `role_${randomBytes(6).toString('hex')}`;
    await db[name].query(`CREATE ROLE ${role} LOGIN; GRANT USAGE ON SCHEMA public TO ${role};
      GRANT ALL ON note TO ${role}; ${grants.replaceAll('$role', role)}`);
    return { ...db[name].options, url: db[name].options.url.replace('//postgres@', `//${role}@`) };
  }
  const GRANTS = `GRANT SELECT, INSERT, DELETE ON typeorm_units_decisions TO $role;
    GRANT SELECT ON typeorm_units_identity TO $role`;

  it('names the migration when the role may not run DDL', async () => {
    const per = { a: await roleIn('a') };
    await expectRefusal(open({ per }), /units\.a: .*permission denied.*DecisionTableMigration/);
  });

  it('commits and recovers with the migration and the documented grants', async () => {
    for (const name of ['a', 'b']) {
      await withDataSource(db[name].options, (dataSource) => dataSource.runMigrations());
    }
    const per = { a: await roleIn('a', GRANTS), b: await roleIn('b', GRANTS) };
    const { units, write } = await open({ per });
    await write('x');
    await rig.orphan('y', true, `SET LOCAL ROLE ${new URL(per.b.url).username}; ${insert('y')}`);
    await units.recover();
    await rig.expectSettled(['x', 'y']);
    expect(warnings).toEqual([]);
  });

  it('commits a branch that has taken on another role, whose triggers still run as it', async () => {
    await rig.startOnce();
    const per = { b: await roleIn('b', GRANTS) };
    const [login, tenant] = [per.b, await roleIn('b')].map(({ url }) => new URL(url).username);
    await db.b.query(`GRANT ${tenant} TO ${login};
      CREATE FUNCTION check_role() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN ASSERT current_user = '${tenant}'; RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER check_role AFTER INSERT ON note INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION check_role()`);
    const { add, run, errors } = await open({ per });
    await runInTransaction(async () => {
      await add('x', ['a']);
      await run('b', `SET LOCAL ROLE ${tenant}`);
      await add('x', ['b']);
    });
    expect([await rig.stored(), errors]).toEqual([[['x'], ['x']], []]);
  });

  it('names the grants that a role lacks, at start-up and at commit', async () => {
    await rig.startOnce();
    const { write } = await open({ per: { b: await roleIn('b') } });
    expect(warnings).toEqual([expect.stringMatching(/Unit 'b' may not use .* Grant its role/)]);
    await expectRefusal(write('x'), /unit 'b' has no decision table .* Grant its role/);
    await rig.expectSettled([]);
  });

  it('finishes a branch through the unit whose role may, where two share a database', async () => {
    await rig.startOnce();
    await rig.orphan('x', true);
    await open({ units: { other: await roleIn('b', GRANTS), ...rig.sources() } });
    await rig.expectSettled(['x']);
  });

  it('leaves in doubt, with the reason, a branch that its role may not finish', async () => {
    await rig.startOnce();
    const { units } = await open({ per: { b: await roleIn('b', GRANTS) } });
    await rig.orphan('x', true);
    expect((await units.recover()).leftAlone).toMatchObject([
      { inDoubt: true, reason: expect.stringMatching(/permission denied/) },
    ]);
    await rig.startOnce();
    await rig.expectSettled(['x']);
  });

  it("keeps its tables in the unit's schema, whatever that is called", async () => {
    await db.a.query(`CREATE SCHEMA "it's \\odd"`);
    const { write } = await open({ per: { a: { schema: `it's \\odd` } } });
    await write('x');
    expect(await rig.stored()).toEqual([['x'], ['x']]);
    expect(await db.a.query(`SELECT * FROM "it's \\odd".typeorm_units_identity`)).toHaveLength(1);
  });
});

describe('units that cannot prepare', () => {
  let server: PostgresServer;
  beforeAll(async () => {
    server = await PostgresServer.start({ max_prepared_transactions: 0 });
  });
  afterAll(() => server.destroy());
  const off = () => server.port;
  const { open, stored } = useRig({ off1: off, off2: off, file: 'sqlite', on: 'postgres' });

  it.each([
    [['off1', 'off2'], /'off1' \(max_prepared_transactions = 0\) and 'off2' \(max_prep/],
    [['off1', 'file'], /'off1' \(max_prepared_transactions = 0\) and 'file' \(SQLite\)/],
  ])('are named at start-up and at commit when both of %j write', async (only, message) => {
    const { write } = await open({ only });
    expect(warnings).toEqual([expect.stringMatching(message)]);
    await expectRefusal(write('x'), message);
    expect((await stored()).flat()).toEqual([]);
  });

  it('may be many, as long as one of them writes, which then decides', async () => {
    const { add, run } = await open();
    await runInTransaction(async () => {
      await add('x', ['on', 'off2']);
      await run('off1', 'SELECT * FROM note');
      await run('file', 'SELECT * FROM note');
    });
    expect(await stored()).toEqual([[], ['x'], [], ['x']]);
  });

  it('draw no warning when there is only one', async () => {
    await open({ only: ['off1', 'on'] });
    expect(warnings).toEqual([]);
  });

  it('may not decide from memory', async () => {
    const per = { file: { database: ':memory:' } };
    const { run, write } = await open({ only: ['file', 'on'], per });
    expect(warnings).toEqual([expect.stringMatching(/Unit 'file' is in memory/)]);
    await run('file', 'CREATE TABLE note (id text)');
    await expectRefusal(write('x'), /kept in 'file', which is in memory.*Give that unit a file/);
    expect([await run('file', 'SELECT * FROM note'), (await stored()).flat()]).toEqual([[], []]);
  });
});
