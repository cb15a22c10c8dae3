import { defer, of } from 'rxjs';
import { DataSource } from 'typeorm';
import { createContainer, openUnits, runInTransaction, Scoped, Transactional } from 'typeorm-units';
import * as compat from 'typeorm-units/compat';
import { Note } from '../support/notes';

const options = { type: 'better-sqlite3', database: ':memory:', entities: [Note] } as const;
const newSource = () => new DataSource({ ...options, entities: [Note] });

let emit: jest.SpyInstance;
const warnings = () => emit.mock.calls.map(([message, { code }]) => `${code} ${message}`);
beforeEach(() => void (emit = jest.spyOn(process, 'emitWarning').mockImplementation()));
afterEach(() => jest.restoreAllMocks());

// The first in this file, since no unit may have been opened before it.
it('warns once of a transaction in a process without units, but not under NODE_ENV=test', async () => {
  await runInTransaction(() => {});
  expect(warnings()).toEqual([]);
  jest.replaceProperty(process, 'env', { ...process.env, NODE_ENV: 'production' });
  await runInTransaction(() => {}, { name: 'checkout' });
  await runInTransaction(() => {});
  expect(warnings()).toEqual([expect.stringMatching(/^TYPEORM_UNITS_NO_UNIT .*'checkout'/)]);
});

describe('an object that holds a data source that is no unit', () => {
  let source: DataSource;
  beforeEach(async () => void (source = await newSource().initialize()));
  afterEach(async () => void (source.isInitialized && (await source.destroy())));

  it.each([
    ['source', () => source],
    ['manager', () => source.manager],
    ['repository', () => source.getRepository(Note)],
    ['extended', () => source.getRepository(Note).extend({})],
  ])('is warned of once, for a field that holds its %s', async (field, value) => {
    class Shop {
      @Transactional()
      async sell() {}
    }
    for (let call = 0; call < 3; call++)
      await Object.assign(new Shop(), { [field]: value() }).sell();
    expect(warnings()).toEqual([
      expect.stringMatching(`^TYPEORM_UNITS_NOT_A_UNIT 'Shop.sell'.* Shop.${field} `),
    ]);
  });

  it('is warned of in a static method, an arrow field and a method of compat', async () => {
    @Transactional()
    class Jobs {
      static shared = source;
      own = source;
      static async run() {}
      arrow = async () => {};
    }
    class Old {
      source = source;
      @compat.Transactional()
      async run() {}
    }
    await Jobs.run();
    await new Jobs().arrow();
    await expect(new Old().run()).rejects.toThrow('No data source');
    expect(warnings()).toEqual(
      ['Jobs.shared', 'Jobs.own', 'Old.source'].map((field) => expect.stringContaining(field)),
    );
  });

  it('is warned of when the data source is initialised after the first call', async () => {
    class Late {
      source = newSource();
      @Transactional()
      async run() {}
    }
    const late = new Late();
    await late.run();
    expect(warnings()).toEqual([]);
    await late.source.initialize();
    await late.run();
    await late.source.destroy();
    expect(warnings()).toEqual([expect.stringContaining('Late.source')]);
  });

  it('is not confused with units, mocks, getters, proxies or what compat has yet to join', async () => {
    @Scoped('request')
    class Caller {}
    const app = await createContainer({ units: { a: newSource() } }, { beans: [Caller] });
    const units = await openUnits({ units: { b: newSource() } });
    const touched = jest.fn();
    const trapAll = new Proxy({}, { get: () => touched });
    class Quiet {
      repository = units.manager().getRepository(Note);
      mock = { isInitialized: true, target: Note, manager: { connection: {} }, save: jest.fn() };
      proxy = new Proxy({}, trapAll);
      app = app;
      joining = source;
      @Transactional()
      sell() {}
    }
    const quiet = Object.defineProperty(new Quiet(), 'lazy', { get: touched });
    compat.addTransactionalDataSource(source);
    quiet.sell();
    await source.destroy();
    compat.deleteDataSourceByName('default');
    expect([warnings(), touched.mock.calls]).toEqual([[], []]);
  });
});

it('warns once of each method that returns an Observable, at once or in a promise', async () => {
  class Feed {
    @Transactional()
    direct() {
      return defer(() => of(1));
    }
    @Transactional()
    async promised() {
      return of(1);
    }
    @Transactional({ propagation: 'NOT_SUPPORTED' })
    without() {
      return of(1);
    }
    @Transactional()
    lookalike() {
      return { subscribe() {} };
    }
  }
  const feed = new Feed();
  for (const method of ['direct', 'promised', 'without', 'lookalike', 'direct', 'promised'])
    await feed[method]();
  expect(warnings()).toEqual([
    expect.stringMatching(/^TYPEORM_UNITS_OBSERVABLE 'Feed.direct'/),
    expect.stringMatching(/^TYPEORM_UNITS_OBSERVABLE 'Feed.promised'/),
  ]);
});
