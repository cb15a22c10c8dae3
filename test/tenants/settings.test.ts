import { Client } from 'pg';
import { ConfigurationError, currentTransaction, openUnits, runInTransaction } from 'typeorm-units';
import { TransactionStateError } from 'typeorm-units';
import { openSandbox, type Sandbox } from 'typeorm-units/testing';
import { createDatabase } from '../support/databases';
import { eventually, failureOf, gate } from '../support/timing';
import { as, createTenants, Doc, openTenants, READS, SEEN, under } from './support';

let db: Awaited<ReturnType<typeof createTenants>>;
beforeAll(async () => void (db = await createTenants()));
beforeEach(() => db.reset());
const open = (unit = {}, config = {}) => openTenants({ url: db.url, ...unit }, config);
const inSchema = (schema, work) => under({ search_path: schema }, work);
const fail = () => Promise.reject(new Error('no'));

describe('row-level security, for a role that owns nothing, on a pool of one', () => {
  it('shows each of many interleaved callers its own rows, whichever way it reads', async () => {
    const app = await open({}, { waitTimeoutMs: 50_000 });
    const callers = Object.entries(READS).flatMap(([way, read]) =>
      [undefined, {}, { readOnly: true }, { readOnly: true, propagation: 'SUPPORTS' }].flatMap(
        (options: any) =>
          Object.entries({ a: '1a', none: null, b: '2b' }).map(async ([tenant, rows]) => {
            const seen = await as(tenant === 'none' ? undefined : tenant, () =>
              options ? runInTransaction(() => read(app), options) : read(app),
            );
            expect({ way, options, seen }).toEqual({ way, options, seen: rows });
          }),
      ),
    );
    await Promise.all(callers);
  });

  it("stores a tenant's own row, and refuses another's", async () => {
    const { docs, manager, seen } = await open();
    await as('a', () => docs.save({ id: 3, tenant: 'a' }));
    await as('b', () => manager.insert(Doc, { id: 4, tenant: 'b' }));
    await as('b', () => manager.query('DELETE FROM doc WHERE id < 3'));
    const error = await failureOf(as('a', () => manager.insert(Doc, { id: 5, tenant: 'b' })));
    expect(error.message).toMatch(/row-level security/);
    expect([await seen(), await db.stored()]).toEqual([null, '1a 3a 4b']);
  });

  it('keeps the settings of a transaction through savepoints, whoever sends its statements', async () => {
    const { seen, manager } = await open();
    const nested = (work) => runInTransaction(work, { propagation: 'NESTED' });
    await as('a', () =>
      runInTransaction(async () => {
        await failureOf(nested(() => manager.query('SELECT 1 / 0')));
        await failureOf(nested(() => seen().then(fail)));
        expect([await seen(), await as('b', seen), await as('b', () => nested(seen))]).toEqual([
          '1a',
          '1a',
          '1a',
        ]);
      }),
    );
  });

  it('asks again for REQUIRES_NEW and NOT_SUPPORTED', async () => {
    const { seen } = await open({ poolSize: 2 });
    const apart = (propagation) => as('b', () => runInTransaction(seen, { propagation }));
    const all = async () => [
      await seen(),
      await apart('REQUIRES_NEW'),
      await apart('NOT_SUPPORTED'),
      await seen(),
    ];
    expect(await as('a', () => runInTransaction(all))).toEqual(['1a', '2b', '2b', '1a']);
  });

  it('asks for each statement of a query runner, also after a BEGIN by hand', async () => {
    const { withRunner } = await open();
    await withRunner(async (runner) => {
      const seen = async () => (await runner.query(SEEN))[0].seen;
      expect([await as('a', seen), await seen(), await as('b', seen)]).toEqual(['1a', null, '2b']);
      await as('a', async () => {
        await runner.query('BEGIN');
        await runner.query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
        expect(await seen()).toBe('1a');
        await runner.query('COMMIT');
      });
      expect(await seen()).toBeNull();
    });
  });

  it('sends values as parameters, in the round trip of the first statement', async () => {
    const logged: unknown[] = [];
    const logger = { logQuery: (...args) => logged.push(args.slice(0, 2)), logQueryError() {} };
    const { manager } = await open({ logger });
    const settings = {
      'a.text': `'); DROP TABLE doc; -- \\ é $1`,
      'a.n': 1.5,
      'a.big': 7n,
      'a.on': true,
    };
    const read = async () =>
      (
        await manager.query('SELECT current_setting(name) FROM unnest($1::text[]) name', [
          Object.keys(settings),
        ])
      ).map((row) => row.current_setting);
    const trips = jest.spyOn(Client.prototype, 'query');
    try {
      expect(await under(settings, read)).toEqual(Object.values(settings).map(String));
      expect(trips).toHaveBeenCalledTimes(1);
      await under(settings, () => runInTransaction(read));
      expect(trips).toHaveBeenCalledTimes(3);
    } finally {
      trips.mockRestore();
    }
    expect(JSON.stringify(logged)).not.toContain('DROP TABLE');
  });

  it('commits a script, a stream or the driver’s write before it answers', async () => {
    const { manager, withRunner, seen } = await open();
    await db.database.query('ALTER TABLE doc ADD UNIQUE (tenant) DEFERRABLE INITIALLY DEFERRED');
    const insert = `INSERT INTO doc VALUES (3, 'a')`;
    const stream = (runner) =>
      runner.stream(`${insert} RETURNING id`).then((rows) => rows.toArray());
    const native = async (runner) => (await runner.connect()).query(insert);
    for (const write of [() => manager.query(`SELECT 1; ${insert}`), () => withRunner(native)]) {
      expect((await failureOf(as('a', write))).code).toBe('23505');
    }
    await db.database.query('DELETE FROM doc WHERE id = 1');
    expect(await as('a', () => withRunner(stream))).toEqual([{ id: 3 }]);
    expect([await seen(), await db.stored()]).toEqual([null, '2b 3a']);
  });
});

describe('a search path for each tenant', () => {
  it("takes prepared reads and writes to each tenant's table, although their types differ", async () => {
    const { docs } = await open();
    for (const schema of ['red', 'red', 'blue', 'red', 'blue', 'blue']) {
      await inSchema(schema, async () => {
        expect((await docs.getById(1)).tenant).toMatch(schema);
        await runInTransaction(async () => {
          const doc = await docs.getById(1);
          await docs.save(Object.assign(doc, { tenant: `${doc.tenant}+` }));
        });
      });
    }
    expect([await db.stored('red.doc'), await db.stored('blue.doc')]).toEqual([
      '1red+++',
      '1blue+++',
    ]);
  });

  it('holds for statements that no transaction allows, and is then taken back', async () => {
    const { manager } = await open();
    await manager.query(`SET search_path = blue`);
    await inSchema('red', async () => {
      await manager.query('CREATE UNIQUE INDEX CONCURRENTLY by_tenant ON doc (tenant)');
      await manager.query('VACUUM doc');
      await manager.query(
        `DO $$ BEGIN INSERT INTO doc VALUES (2, 'x'); COMMIT; INSERT INTO doc VALUES (3, 'y'); END $$`,
      );
      expect((await failureOf(manager.query('VACUUM nothing'))).code).toBe('42P01');
    });
    expect(await manager.query('SHOW search_path')).toEqual([{ search_path: 'blue' }]);
    expect(
      await db.database.query(`SELECT schemaname FROM pg_indexes WHERE indexname = 'by_tenant'`),
    ).toEqual([{ schemaname: 'red' }]);
    expect(await db.stored('red.doc')).toBe('1red 2x 3y');
  });

  it('refuses a script that would lose it half way', async () => {
    const { manager } = await open();
    const script = () => manager.query('BEGIN; DELETE FROM doc; COMMIT; DELETE FROM doc');
    expect(await failureOf(inSchema('red', script))).toBeInstanceOf(TransactionStateError);
    expect(await db.stored('red.doc')).toBe('1red');
  });

  it("gives each branch of jta its unit's settings, and finds the decision table", async () => {
    const other = await createTenants();
    const second = { type: 'postgres', url: other.url, poolSize: 1 };
    const { units, seen } = await open({}, { strategy: 'jta', units: { second } });
    const settings = (unit) => ({ search_path: unit === 'main' ? 'red' : 'blue' });
    await under(settings, () =>
      runInTransaction(async () => {
        for (const unit of ['main', 'second'])
          await units.manager(unit).query(`INSERT INTO doc VALUES (2, '${unit}')`);
      }),
    );
    expect([await db.stored('red.doc'), await other.stored('blue.doc'), await seen()]).toEqual([
      '1red 2main',
      '1blue 2second',
      null,
    ]);
  });

  it("stores a tenant's job in the one table, and runs it under the settings that its handler enters", async () => {
    const { units, manager } = await open();
    units.jobs.handle('add', (schema) =>
      inSchema(schema, () => manager.insert(Doc, { id: 2, tenant: 'job' })),
    );
    await inSchema('red', () => runInTransaction(() => units.jobs.enqueue('add', 'red')));
    await inSchema('blue', () => units.jobs.enqueue('add', 'blue'));
    await eventually(async () =>
      expect([await db.stored('red.doc'), await db.stored('blue.doc')]).toEqual([
        '1red 2job',
        '1blue 2job',
      ]),
    );
    expect(await db.database.query('TABLE public.typeorm_units_jobs')).toEqual([]);
  });

  it("runs a handler's hooks for the tenant that it had entered", async () => {
    const { units, manager } = await open();
    const add = (id: number) => manager.insert(Doc, { id, tenant: 'hook' });
    const done = gate<unknown>();
    units.jobs.handle('add', () =>
      inSchema('red', () => {
        currentTransaction()!.beforeCommit(() => add(2));
        currentTransaction()!.afterCommit(() => add(3).then(done.open, done.open));
      }),
    );
    await units.jobs.enqueue('add');
    await done;
    expect(await db.stored('red.doc')).toBe('1red 2hook 3hook');
  });

  it("leaves a tenant's shorter lock_timeout in force under jta", async () => {
    const second = (await createDatabase('sqlite')).options;
    const { manager } = await open({}, { strategy: 'jta', units: { second } });
    const show = () => runInTransaction(() => manager.query('SHOW lock_timeout'));
    expect(await under({ lock_timeout: 7 }, show)).toEqual([{ lock_timeout: '7ms' }]);
  });
});

describe("TypeORM's query cache", () => {
  const entries = new Map();
  const provider = () => ({
    ...Object.fromEntries(
      ['connect', 'disconnect', 'synchronize'].map((name) => [name, async () => {}]),
    ),
    getFromCache: async ({ identifier, query }) => entries.get(identifier ?? query),
    storeInCache: async (entry) => void entries.set(entry.identifier ?? entry.query, entry),
    remove: async ([id]) => void entries.delete(id),
    isExpired: () => false,
  });

  it.each([
    ['in a table', true],
    ['of a provider', { provider }],
  ])('%s answers only the tenant that filled it', async (_, cache) => {
    const { manager, units, withRunner } = await open({ cache, poolSize: 2 });
    const { queryResultCache } = units.dataSource();
    await withRunner((runner) => queryResultCache!.synchronize(runner));
    const find = async (cache) => (await manager.find(Doc, { cache }))[0]?.tenant;
    const byId = { id: 'docs', milliseconds: 600_000 };
    for (const cache of [600_000, byId]) {
      const read = () => find(cache);
      expect([
        await as('a', read),
        await read(),
        await as('b', read),
        await inSchema('red', read),
      ]).toEqual(['a', undefined, 'b', 'red']);
      const asOpened = () => manager.query('SELECT 1').then(() => as('a', read));
      expect(await as('b', () => runInTransaction(asOpened))).toBe('b');
    }
    await db.database.query('DELETE FROM doc');
    expect([await as('a', () => find(600_000)), await as('b', () => find(byId))]).toEqual([
      'a',
      'b',
    ]);
    await as('a', () => queryResultCache!.remove(['docs']));
    expect(await as('b', () => find(byId))).toBeUndefined();
  });
});

describe('in the test sandbox', () => {
  let sandbox: Sandbox;
  afterEach(() => sandbox.rollback());

  it('each caller has its own settings, and no others', async () => {
    const app = await open();
    sandbox = await openSandbox(app.units);
    for (const [way, read] of Object.entries(READS)) {
      for (const run of [() => read(app), () => runInTransaction(() => read(app))]) {
        const seen = [
          await as('a', run),
          await run(),
          await inSchema('red', run),
          await as('b', run),
        ];
        expect({ way, seen }).toEqual({ way, seen: ['1a', null, '1red', '2b'] });
      }
    }
  });

  it("what REQUIRES_NEW wrote for another tenant outlives its caller's rollback", async () => {
    const { units, manager, seen } = await open();
    sandbox = await openSandbox(units);
    const insert = () => manager.insert(Doc, { id: 3, tenant: 'b' });
    const work = async () => {
      await seen();
      await as('b', () => runInTransaction(insert, { propagation: 'REQUIRES_NEW' }));
      await failureOf(runInTransaction(() => seen().then(fail), { propagation: 'NESTED' }));
      throw new Error(await seen());
    };
    await expect(as('a', () => runInTransaction(work))).rejects.toThrow(/^1a$/);
    await failureOf(under({ tenant: 'a' }, seen));
    expect([await seen(), await as('b', seen)]).toEqual([null, '2b 3b']);
  });
});

describe('settings that cannot be used', () => {
  const broken = new Error('no tenant');
  const throwing = () => {
    throw broken;
  };

  it.each([
    [throwing, /no tenant/],
    ['a', /must give an object/],
    [new Map([['app.tenant', 'a']]), /must give an object/],
    [{ 'app.tenant; --': 'a' }, /no setting's name/],
    [{ 'app.tenant': {} }, /must give 'app.tenant' as a string/],
    [{ 'app.tenant': NaN }, /must give 'app.tenant' as a string/],
    [{ 'app.tenant': 'a\0b' }, /without NUL/],
    [{ tenant: 'a' }, /refused what settings\('main'\) gave: unrecognized .*"tenant".*prefix/],
    [{ statement_timeout: 'soon' }, /refused .*invalid value/],
    [{ role: 'postgres' }, /refused .*permission denied/],
  ])('%j stops the statement, and harms no later one', async (settings, message) => {
    const { manager, seen, withRunner } = await open();
    const write = () => manager.query('DELETE FROM red.doc');
    for (const work of [
      write,
      () => manager.query('TRUNCATE red.doc'),
      () => runInTransaction(write),
      () => runInTransaction(() => runInTransaction(write, { propagation: 'NESTED' })),
      () => withRunner((runner) => runner.startTransaction()),
    ]) {
      const error = await failureOf(under(settings, work));
      expect(error.message).toMatch(message);
      expect(error === broken || error instanceof ConfigurationError).toBe(true);
    }
    expect([await as('a', seen), await db.stored('red.doc')]).toEqual(['1a', '1red']);
  });

  it('refuses a function that looks its answer up in the database', async () => {
    const { manager, seen } = await open();
    const lookUp = () => manager.find(Doc).then(() => ({}));
    await expect(under(lookUp, seen)).rejects.toThrow(/must answer at once/);
  });

  it('refuses a config whose settings are no function', async () => {
    await expect(open({}, { settings: { 'app.tenant': 'a' } })).rejects.toThrow(
      /settings must be a function/,
    );
  });

  it('refuses values for a database that has no such thing', async () => {
    let tenant: string | undefined = undefined;
    const { options } = await createDatabase('sqlite');
    const units = await openUnits({
      units: { main: options },
      dirtyReads: true,
      settings: () => ({ 'app.tenant': tenant }),
    });
    const read = () => units.manager().query('SELECT 1');
    const [begun, done] = [gate(), gate()];
    const running = runInTransaction(() => read().then(() => (begun.open(), done)));
    await begun;
    tenant = 'a';
    await expect(read()).rejects.toThrow(/only a unit of type 'postgres'/);
    done.open();
    await running;
    await expect(read()).rejects.toThrow(/only a unit of type 'postgres'/);
    await expect(runInTransaction(read)).rejects.toThrow(ConfigurationError);
  });
});
