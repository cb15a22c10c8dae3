import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { CrudRepository, openUnits, runInTransaction } from 'typeorm-units';
import { createDatabase, type TestDatabase } from '../support/databases';
import { eventually } from '../support/timing';

@Entity('thing')
class Thing {
  @PrimaryColumn('varchar') id!: string;
  @Column('varchar') v!: string;
}
class Things extends CrudRepository(Thing, ['findByV', 'countByV', 'existsByV', 'findPageByV']) {}

describe('repositories on postgres, under a running process', () => {
  let database: TestDatabase;
  beforeAll(async () => void (database = await createDatabase('postgres')));

  async function open(sql: string, config = {}, unit = {}) {
    await database.reset();
    await database.query(`CREATE EXTENSION citext; ${sql}`);
    const options = { ...database.options, entities: [Thing], poolSize: 1, ...unit };
    const units = await openUnits({ units: { main: options }, ...config });
    return { things: units.repository(Things), manager: units.manager(), options };
  }

  /** Every kind of finder, by key and by another column. */
  const finders = (things: Things, value: string) => [
    async () => Number(await things.existsByV(value)),
    async () => Number(await things.existsById(value)),
    async () => Number((await things.findById(value)) !== null),
    async () => (await things.findAllById([value])).length,
    async () => (await things.findByV(value)).length,
    async () => (await things.findAll({ v: value })).length,
    async () => (await things.findPageByV(value, { page: 0, size: 1 })).total,
    () => things.countByV(value),
  ];

  const retype = (type) =>
    `ALTER TABLE thing ALTER id TYPE ${type} USING id::text::${type}, ` +
    `ALTER v TYPE ${type} USING v::text::${type}`;

  describe.each([
    ['outside a transaction', (_, find) => find()],
    ['first in one', (_, find) => runInTransaction(find)],
    ['later in one', (manager, find) => runInTransaction(() => manager.query('SELECT').then(find))],
  ])('%s', (_, place) => {
    it.each([
      ['varchar', 'citext', 'ABC', 'abc', retype('citext')],
      ['int', 'bigint', '1', '4294967296', retype('bigint')],
      ['int', 'numeric', '1', '1.0', retype('numeric')],
      ['date', 'timestamp', '2020-01-01', '2020-01-01 12:00', retype('timestamp')],
      ['timestamp', 'timestamptz', '2020-01-01', '2020-01-01 00:00+05:17', retype('timestamptz')],
      [
        'state',
        'a new enum, as in a migration of TypeORM',
        'open',
        'open',
        `ALTER TYPE state RENAME TO old; CREATE TYPE state AS ENUM ('open'); ${retype('state')}; DROP TYPE old`,
      ],
    ])('find what TypeORM finds after %s became %s', async (type, _, stored, sought, migration) => {
      const { things, manager, options } = await open(
        `CREATE TYPE state AS ENUM ('open', 'shut'); CREATE TABLE thing (id ${type} PRIMARY KEY, v ${type});
         INSERT INTO thing VALUES ('${stored}', '${stored}')`,
      );
      for (const find of finders(things, stored)) expect(await place(manager, find)).toBe(1);
      await database.query(migration);

      const plain = await new DataSource(options).initialize();
      const count = await plain.manager
        .countBy(Thing, { v: sought })
        .finally(() => plain.destroy());
      for (const find of finders(things, sought)) expect(await place(manager, find)).toBe(count);
    });
  });

  it('save a value whole after its column has been widened', async () => {
    const { things } = await open(
      `CREATE TABLE thing (id text PRIMARY KEY, v char(5)); INSERT INTO thing VALUES ('x', 'first')`,
    );
    const thing = await things.getById('x');
    await things.save(Object.assign(thing, { v: 'other' }));
    await database.query('ALTER TABLE thing ALTER v TYPE text');
    await things.save(Object.assign(thing, { v: 'spaces  ' }));
    expect(await database.query('SELECT v FROM thing')).toEqual([{ v: 'spaces  ' }]);
  });

  it.each(['SET LOCAL search_path = other', `SELECT set_config('search_path', 'other', true)`])(
    'follow %s inside a transaction',
    async (sql) => {
      await database.query('DROP SCHEMA IF EXISTS other CASCADE; CREATE SCHEMA other');
      const { things, manager } = await open(
        `CREATE TABLE thing (id text PRIMARY KEY, v text); CREATE TABLE other.thing (id int PRIMARY KEY, v int);
         INSERT INTO other.thing VALUES (1, 1)`,
      );
      await runInTransaction(async () => {
        for (const find of finders(things, '1')) expect(await find()).toBe(0);
        await manager.query(sql);
        for (const find of finders(things, '1')) expect(await find()).toBe(1);
      });
    },
  );

  it("lose a domain's check when its column has", async () => {
    const { things } = await open(
      `CREATE DOMAIN short AS text CHECK (length(value) < 2); CREATE TABLE thing (id text PRIMARY KEY, v short[])`,
    );
    expect(await things.findByV('{a}')).toHaveLength(0);
    await database.query(
      `ALTER TABLE thing ALTER v TYPE text[]; INSERT INTO thing VALUES ('x', '{long}')`,
    );
    expect(await things.findByV('{long}')).toHaveLength(1);
  });

  it("see a tenant's new table that hides a shared one", async () => {
    await database.query('DROP SCHEMA IF EXISTS other CASCADE; CREATE SCHEMA other');
    const { things } = await open(`CREATE TABLE thing (id text PRIMARY KEY, v text)`, {
      settings: () => ({ search_path: 'other, public' }),
    });
    for (const find of finders(things, '1')) expect(await find()).toBe(0);
    await database.query(
      `CREATE TABLE other.thing (LIKE thing); INSERT INTO other.thing VALUES (1, 1)`,
    );
    for (const find of finders(things, '1')) expect(await find()).toBe(1);
  });

  it.each([
    'settings',
    'SET LOCAL ROLE schemaless',
    `SELECT set_config('role', 'schemaless', true)`,
  ])('refuse a role without the right to the schema, given by %s', async (how) => {
    await database.query('DROP SCHEMA IF EXISTS other CASCADE; CREATE SCHEMA other');
    let settings;
    const { things, manager } = await open(
      `DROP ROLE IF EXISTS schemaless; CREATE ROLE schemaless;
         CREATE TABLE other.thing (id text PRIMARY KEY, v text); GRANT SELECT ON other.thing TO schemaless`,
      { settings: () => settings },
      { schema: 'other' },
    );
    const finds = finders(things, '1');
    for (const find of finds) expect(await find()).toBe(0);
    if (how === 'settings') settings = { role: 'schemaless' };
    for (const find of finds) {
      const asGuest = settings ? find() : runInTransaction(() => manager.query(how).then(find));
      await expect(asGuest).rejects.toThrow('permission denied for schema other');
    }
  });

  /** Whether `find` reads the whole table, by the server's own count. */
  const scans = (manager, find) =>
    runInTransaction(async () => {
      const sql = `SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relid = 'thing'::regclass`;
      const [before] = await manager.query(sql);
      await find();
      return (await manager.query(sql))[0].seq_scan !== before.seq_scan;
    });

  it('use a partial index for a rare value, however often they have had the common one', async () => {
    const { things, manager } = await open(
      `CREATE TABLE thing AS SELECT n::text AS id, CASE n WHEN 50000 THEN 'rare' ELSE 'common' END AS v
       FROM generate_series(1, 50000) n;
       CREATE UNIQUE INDEX ON thing (id); CREATE INDEX ON thing (v) WHERE v = 'rare'; ANALYZE thing`,
    );
    for (const find of [(v) => things.countByV(v), (v) => things.existsByV(v)]) {
      for (let call = 0; call < 7; call++) await find('common');
      expect(await scans(manager, () => find('rare'))).toBe(false);
    }
    expect(await scans(manager, () => things.countByV('common'))).toBe(true);
  });

  it('plan each run of a list for its value, and parse it only now and then', async () => {
    const { things, manager } = await open(
      `CREATE TABLE thing AS SELECT n::text AS id, (n % 500)::text AS v FROM generate_series(1, 5000) n;
       CREATE INDEX ON thing (v); ANALYZE thing`,
    );
    const plans = 'SELECT generic_plans::int, custom_plans::int FROM pg_prepared_statements';
    const seen: any[] = [];
    for (let call = 0; call < 24; call++) {
      const found = call < 12 ? things.findByV(`${call}`) : manager.findBy(Thing, { v: `${call}` });
      expect(await found).toHaveLength(10);
      seen.push(...(await manager.query(plans)));
    }
    expect(seen.filter((one) => one.generic_plans > 0)).toEqual([]);
    expect(seen.some((one) => one.custom_plans > 1)).toBe(true);
  });

  it('keep no read whose result does not show the type of the compared column', async () => {
    const { manager } = await open(
      `CREATE TABLE thing (id text PRIMARY KEY, v text); INSERT INTO thing VALUES ('x', 'ABC')`,
    );
    const find = () => manager.find(Thing, { where: { v: 'abc' }, select: { id: true } });
    expect(await find()).toHaveLength(0);
    await database.query('ALTER TABLE thing ALTER v TYPE citext');
    expect(await find()).toHaveLength(1);
  });

  it('give up the plan for a tiny table once it has grown', async () => {
    const { things, manager } = await open(
      `CREATE TABLE thing (id text PRIMARY KEY, v text) WITH (autovacuum_enabled = off);
       INSERT INTO thing VALUES ('x', 'x'); ANALYZE thing`,
    );
    const find = () => things.findById('x');
    for (let call = 0; call < 7; call++) await find();
    expect(await scans(manager, find)).toBe(true);
    await manager.query('INSERT INTO thing SELECT generate_series(1, 20000)');
    await eventually(async () => expect(await scans(manager, find)).toBe(false));
  });
});
