import { Global, Inject, Module } from '@nestjs/common';
import { getDataSourceToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, type EntityManager, type Repository } from 'typeorm';
import { currentTransaction, runInTransaction, Transactional, Unit, Units } from 'typeorm-units';
import { TransactionStateError, WaitTimeoutError } from 'typeorm-units';
import { UnitsModule } from 'typeorm-units/nest';
import { Note, useNotes } from '../support/notes';
import { eventually, failureOf, gate } from '../support/timing';
import { start } from './nest-support';

const { config, stored } = useNotes('postgres', 'sqlite');
const both = async () => [await stored('a'), await stored('b')];

async function nestTypeOrm() {
  const { a, b } = (await config()).units as any;
  return [TypeOrmModule.forRoot(a), TypeOrmModule.forRoot({ ...b, name: 'b' })];
}

const takeOver = ['default', 'b'];
const SET_UPS = {
  'units of its own': async (extras) => [UnitsModule.forRoot(await config(extras))],
  'TypeOrmModule imported first': async (extras) => [
    ...(await nestTypeOrm()),
    UnitsModule.forRoot({ takeOver, ...extras }),
  ],
  'TypeOrmModule imported last': async (extras) => [
    UnitsModule.forRootAsync({ takeOver, useFactory: () => extras }),
    ...(await nestTypeOrm()),
  ],
  'data sources injected into the factory': async (extras) => [
    UnitsModule.forRootAsync({
      inject: [DataSource, getDataSourceToken('b')],
      useFactory: (main, b) => ({ units: { default: main, b }, ...extras }),
    }),
    ...(await nestTypeOrm()),
  ],
};

class Writer {
  @Unit() a!: EntityManager;
  @Unit('b') b!: EntityManager;

  write(id: string, between?: () => unknown) {
    return runInTransaction(async () => {
      await this.a.insert(Note, { id });
      await between?.();
      await this.b.insert(Note, { id });
    });
  }
}

describe.each(Object.entries(SET_UPS))('shutdown with %s', (_, setUp) => {
  test('lets a running transaction finish, refuses a new one, and then disconnects', async () => {
    const app = await start({ imports: await setUp({}), providers: [Writer] });
    const writer = app.get(Writer);
    const sources = [undefined, 'b'].map((name) => app.get(Units).dataSource(name));
    const [begun, finish] = [gate(), gate()];
    const running = writer.write('running', () => (begun.open(), finish));
    await begun;

    const closed = app.close();
    await eventually(async () => {
      const error = await failureOf(runInTransaction(() => writer.a.count(Note)));
      expect(error).toBeInstanceOf(TransactionStateError);
    });
    expect(sources.map((source) => source.isInitialized)).toEqual([true, true]);
    finish.open();
    await Promise.all([running, closed]);
    expect(await both()).toEqual([['running'], ['running']]);
    expect(sources.map((source) => source.isInitialized)).toEqual([false, false]);
  });

  test('rolls back a transaction that outlasts waitTimeoutMs', async () => {
    const app = await start({ imports: await setUp({ waitTimeoutMs: 500 }), providers: [Writer] });
    const begun = gate();
    const failure = failureOf(app.get(Writer).write('stuck', () => (begun.open(), gate())));
    await begun;
    await app.close();
    expect(await failure).toBeInstanceOf(WaitTimeoutError);
    expect(await both()).toEqual([[], []]);
  });

  test('leaves the database to every hook, also of a global module that is imported first', async () => {
    class Hooks extends Writer {
      onModuleDestroy = () => this.write('1');
      beforeApplicationShutdown = () => this.write('2');
      onApplicationShutdown = () => this.write('3');
    }
    @Global()
    @Module({ providers: [Hooks] })
    class First {}
    await (await start({ imports: [First, ...(await setUp({}))] })).close();
    expect(await both()).toEqual(Array(2).fill(['1', '2', '3']));
  });
});

describe('takeOver', () => {
  test('@InjectRepository joins transactions from the first onModuleInit on', async () => {
    class Seeder {
      constructor(
        @InjectRepository(Note) readonly a: Repository<Note>,
        @InjectRepository(Note, 'b') readonly b: Repository<Note>,
      ) {}

      async onModuleInit() {
        await expect(this.seed('lost')).rejects.toThrow('boom');
        await this.seed('kept');
      }

      @Transactional()
      async seed(id: string) {
        await this.a.save({ id });
        await this.b.save({ id });
        if (id === 'lost') throw new Error('boom');
      }
    }
    @Global()
    @Module({
      imports: [TypeOrmModule.forFeature([Note]), TypeOrmModule.forFeature([Note], 'b')],
      providers: [Seeder],
    })
    class First {}
    const app = await start({
      imports: [First, ...(await SET_UPS['TypeOrmModule imported first']({}))],
    });
    await app.close();
    expect(await both()).toEqual([['kept'], ['kept']]);
  });

  test('names a data source that is missing, or that is also in units', async () => {
    const { a, b } = (await config()).units as any;
    const source = new DataSource(a);
    const provided = { provide: DataSource, useValue: source };
    const global = { module: class {}, global: true, providers: [provided], exports: [provided] };
    const units = UnitsModule.forRoot({ takeOver: ['default', 'ledger'], units: { default: b } });
    expect((await failureOf(start({ imports: [global, units] }))).problems).toEqual([
      `'default' is in both takeOver and units.`,
      `takeOver has 'ledger', but no TypeOrmModule.forRoot() has that name.`,
    ]);
  });
});

test('a data source that the application has initialised is left as it was', async () => {
  const source = await new DataSource((await config()).units.a as any).initialize();
  await (await start({ imports: [UnitsModule.forRoot({ units: { source } })] })).close();
  expect(Object.hasOwn(source, 'destroy')).toBe(false);
  expect(await source.manager.count(Note)).toBe(0);
  await source.destroy();
});

test('the hooks of a transactional class are transactional, unless they opt out', async () => {
  const seen = {};
  @Transactional()
  class Hooks {
    @Inject(Writer) writer!: Writer;

    onModuleInit() {
      seen['init'] = !!currentTransaction();
    }

    @Transactional({ propagation: 'NOT_SUPPORTED' })
    onApplicationBootstrap() {
      seen['bootstrap'] = !!currentTransaction();
    }

    onApplicationShutdown() {
      return this.writer.write('last');
    }
  }
  const imports = [UnitsModule.forRoot(await config())];
  await (await start({ imports, providers: [Hooks, Writer] })).close();
  expect(seen).toEqual({ init: true, bootstrap: false });
  expect(await both()).toEqual([['last'], ['last']]);
});
