import { Global, Inject, Injectable, Module, Optional, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { DataSource, EntityManager } from 'typeorm';
import { ConfigurationError, CrudRepository, Inject as InjectBean } from 'typeorm-units';
import { Transactional, Unit, Units } from 'typeorm-units';
import { getUnitToken, UnitsModule } from 'typeorm-units/nest';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';
import { start, testingModule } from './nest-support';

const { config, stored } = useNotes('postgres', 'sqlite');
const root = async (extras?) => UnitsModule.forRoot(await config(extras));

class Writer {
  @Unit('b') b!: EntityManager;

  constructor(@Unit() readonly a: EntityManager) {}

  @Transactional()
  async write(id: string, fail = false) {
    await this.a.insert(Note, { id });
    await this.b.insert(Note, { id });
    if (fail) throw new Error('boom');
  }
}

describe('@Unit', () => {
  test('fields and parameters get managers that commit and roll back together', async () => {
    const app = await start({ imports: [await root()], providers: [Writer] });
    await app.get(Writer).write('kept');
    await expect(app.get(Writer).write('lost', true)).rejects.toThrow('boom');
    expect([await stored('a'), await stored('b')]).toEqual([['kept'], ['kept']]);
  });

  test('forRootAsync serves classes that are defined after it, in any module', async () => {
    @Module({ providers: [{ provide: 'config', useFactory: config }], exports: ['config'] })
    class Settings {}
    const units = UnitsModule.forRootAsync({
      imports: [Settings],
      inject: ['config'],
      useFactory: async (given) => ({ units: { late: given.units.a } }),
    });
    class Late {
      @Unit('late') manager!: EntityManager;
      @Unit() bare!: EntityManager;
    }
    @Module({ providers: [Late] })
    class Feature {}

    const app = await start({ imports: [Feature, units] });
    expect(app.get(Late).manager).toBe(app.get(Units).manager('late'));
    expect(app.get(Late).bare).toBe(app.get(Late).manager);
  });

  test('on a class it says what a bare one means, also in what the class inherits', async () => {
    class Base {
      @Unit() field!: EntityManager;
      constructor(@Unit() readonly parameter: EntityManager) {}
    }
    @Transactional()
    @Unit('b')
    class Below extends Base {}
    @Unit('b')
    @Transactional()
    class Above extends Base {}

    const app = await start({ imports: [await root()], providers: [Base, Below, Above] });
    for (const [type, unit] of [
      [Base, 'a'],
      [Below, 'b'],
      [Above, 'b'],
    ] as const) {
      expect(app.get(type).field).toBe(app.get(Units).manager(unit));
      expect(app.get(type).parameter).toBe(app.get(Units).manager(unit));
    }
  });

  test("it qualifies Nest's @Inject, on either side of it", async () => {
    class Sources {
      @Inject(DataSource) @Unit('b') first!: DataSource;
      @Unit('b') @Inject(DataSource) second!: DataSource;
      constructor(
        @Inject(DataSource) @Unit('b') readonly third: DataSource,
        @Unit('b') @Inject(DataSource) readonly fourth: DataSource,
      ) {}
    }
    const app = await start({ imports: [await root()], providers: [Sources] });
    const expected = app.get(Units).dataSource('b');
    expect(Object.values(app.get(Sources)).map((s) => s === expected)).toEqual(Array(4).fill(true));
  });

  test('a request-scoped provider gets it too', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest extends Writer {}
    const app = await start({ imports: [await root()], providers: [PerRequest] });
    await (await app.resolve(PerRequest)).write('kept');
    expect(await stored('b')).toEqual(['kept']);
  });

  test('a module that is defined and loaded after the start gets it too', async () => {
    const units = UnitsModule.forRoot({ units: { lazy: (await config()).units.a } });
    const app = await start({ imports: [units] });
    class Report {
      @Unit('lazy') manager!: EntityManager;
    }
    @Module({ providers: [Report] })
    class Lazy {}
    const loaded = await app.get(LazyModuleLoader).load(() => Lazy, { logger: false });
    expect(loaded.get(Report).manager).toBe(app.get(Units).manager());
  });

  test('two applications in one process keep to their own units', async () => {
    const { a, b } = (await config()).units;
    class Bare {
      @Unit() manager!: EntityManager;
    }
    const [first, second] = await Promise.all(
      [{ a }, { b }].map((units) =>
        start({ imports: [UnitsModule.forRoot({ units })], providers: [Bare] }),
      ),
    );
    await first.get(Bare).manager.insert(Note, { id: 'first' });
    await first.close();
    await second.get(Bare).manager.insert(Note, { id: 'second' });
    expect([await stored('a'), await stored('b')]).toEqual([['first'], ['second']]);
  });
});

describe('a mistake', () => {
  test('unknown units are listed with their consumers before any database is opened', async () => {
    class Typo {
      @Unit('ordres') manager!: EntityManager;
    }
    const factory = { provide: 'report', inject: [getUnitToken()], useFactory: () => 1 };
    const prepareDatabase = jest.fn();
    const unit = { type: 'better-sqlite3', database: ':memory:', prepareDatabase } as const;
    const units = UnitsModule.forRoot({ units: { orders: unit, ledger: unit } });

    const error = await failureOf(start({ imports: [units], providers: [Typo, factory] }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.problems).toEqual([
      `report: there is no default unit. Name one of 'orders', 'ledger', or set defaultUnit.`,
      `Typo: there is no unit 'ordres'. Did you mean 'orders'? The units are 'orders', 'ledger'.`,
    ]);
    expect(prepareDatabase).not.toHaveBeenCalled();
  });

  test('an unknown unit that is asked for after the start fails at its first use', async () => {
    const token = getUnitToken('nowhere');
    const app = await start({ imports: [await root()] });
    expect(() => app.get(token).query('SELECT 1')).toThrow(`There is no unit 'nowhere'.`);
  });

  test('a second forRoot, implicitTransactions and a wrong config stop the start', async () => {
    const starting = async (...imports) => (await failureOf(start({ imports }))).message;
    expect(await starting(await root(), await root())).toMatch('more than once');
    expect(await starting(await root({ implicitTransactions: true }))).toMatch('@Transactional()');
    expect(await starting(await root({ strategy: 'jtaa' }))).toMatch(`Did you mean 'jta'?`);
    expect(await starting(UnitsModule.forRoot({}))).toMatch('units must name at least one');
  });

  test.each([
    ['forRoot', [], 'needs a config'],
    ['forRoot', [{ takeOver: true }], 'takeOver must be an array'],
    ['forRootAsync', [{}], 'needs a useFactory'],
    ['forRootAsync', [{ useFactory() {}, injects: [] }], `Did you mean 'inject'?`],
    ['forFeature', [Note], 'takes an array'],
    ['forFeature', [[Note]], 'Position 0 has Note'],
    ['forFeature', [[undefined]], 'circular import'],
    ['forFeature', [[], 'b'], 'must be an object'],
  ])('%s refuses %j', (method, args, message) => {
    expect(() => UnitsModule[method](...args)).toThrow(message);
  });
});

describe('forFeature', () => {
  class Notes extends CrudRepository(Note, ['countByCount']) {}

  test('a repository is injected by class and by qualifier', async () => {
    const feature = UnitsModule.forFeature([Notes]);
    class Service {
      @Inject(Notes) plain!: Notes;
      @Inject(Notes) @Unit('b') nests!: Notes;
      @InjectBean(() => Notes, 'b') ours!: Notes;
    }
    const app = await start({ imports: [await root(), feature], providers: [Service] });
    const { plain, nests, ours } = app.get(Service);
    await plain.save({ id: 'in a' });
    await nests.save({ id: 'in b' });
    expect([await stored('a'), await stored('b')]).toEqual([['in a'], ['in b']]);
    expect(ours).toBe(nests);
    expect(await ours.countByCount(0)).toBe(1);
  });

  test('a repository injects providers and units, and gets lifecycle hooks', async () => {
    @Global()
    @Module({ providers: [{ provide: 'global', useValue: 'g' }], exports: ['global'] })
    class Everywhere {}
    @Module({ providers: [{ provide: 'imported', useValue: 'i' }], exports: ['imported'] })
    class Imported {}
    @Transactional()
    @Unit('b')
    class Seeded extends CrudRepository(Note) {
      @Inject('global') global!: string;
      @Optional() @Inject('absent') absent = 'd';
      @Unit('a') a!: EntityManager;
      constructor(@Inject('imported') readonly imported: string) {
        super();
      }
      async onModuleInit() {
        await this.a.insert(
          Note,
          await this.save({ id: this.global + this.imported + this.absent }),
        );
      }
    }
    const feature = UnitsModule.forFeature([Seeded], { imports: [Imported] });
    await start({ imports: [feature, Everywhere, await root()] });
    expect([await stored('a'), await stored('b')]).toEqual([['gid'], ['gid']]);
  });

  test('a repository keeps the scope of its @Injectable', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest extends Notes {}
    const app = await start({ imports: [await root(), UnitsModule.forFeature([PerRequest])] });
    const first = await app.resolve(PerRequest);
    expect(first === (await app.resolve(PerRequest))).toBe(false);
    expect(await first.count()).toBe(0);
  });

  test('an unknown qualifier fails only the application that injects it', async () => {
    class Lost {
      @InjectBean(Notes, 'c') notes!: Notes;
    }
    const imports = [await root(), UnitsModule.forFeature([Notes])];
    await (await start({ imports })).close();
    await expect(start({ imports, providers: [Lost] })).rejects.toThrow(
      `Notes 'c': There is no unit 'c'.`,
    );
  });

  test('a misspelt method and a parameter without a token stop the start', async () => {
    class Misspelt extends CrudRepository(Note, ['findByCuont'] as any) {}
    class Untold extends Notes {
      constructor(readonly clock: unknown) {
        super();
      }
    }
    const starting = async (type) =>
      start({ imports: [await root(), UnitsModule.forFeature([type])] });
    await expect(starting(Misspelt)).rejects.toThrow('Misspelt.findByCuont');
    await expect(starting(Untold)).rejects.toThrow(`Parameter 1 of Untold's constructor`);
  });

  test('overrideProvider replaces a repository, by class or by qualifier', async () => {
    class Service {
      @Inject(Notes) plain;
      @InjectBean(Notes, 'b') qualified;
    }
    const imports = [await root(), UnitsModule.forFeature([Notes])];
    const app = await testingModule({ imports, providers: [Service] })
      .overrideProvider(Notes)
      .useValue('plain')
      .overrideProvider(getUnitToken('b', Notes))
      .useValue('qualified')
      .compile();
    expect({ ...app.get(Service) }).toEqual({ plain: 'plain', qualified: 'qualified' });
  });
});

describe('overrideProvider', () => {
  test('replaces the default unit under both its names, and one that the config lacks', async () => {
    const [a, b] = [{ insert: jest.fn() }, { insert: jest.fn() }];
    const units = UnitsModule.forRoot({ units: { a: (await config()).units.a } });
    const app = await testingModule({ imports: [units], providers: [Writer] })
      .overrideProvider(getUnitToken('a'))
      .useValue(a)
      .overrideProvider(getUnitToken('b'))
      .useValue(b)
      .compile();
    await app.get(Writer).write('mocked');
    for (const { insert } of [a, b]) expect(insert).toHaveBeenCalledWith(Note, { id: 'mocked' });
    expect(await stored('a')).toEqual([]);
  });

  test('of Units opens no database', async () => {
    const useFactory = jest.fn();
    const imports = [UnitsModule.forRootAsync({ useFactory })];
    const app = await testingModule({ imports, providers: [Writer] })
      .overrideProvider(Units)
      .useValue({ manager: (name = 'default') => name })
      .compile();
    expect({ ...app.get(Writer) }).toEqual({ a: 'default', b: 'b' });
    await app.close();
    expect(useFactory).not.toHaveBeenCalled();
  });
});
