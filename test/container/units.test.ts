import { DataSource, EntityManager } from 'typeorm';
import {
  createContainer,
  currentTransaction,
  Disposes,
  Inject,
  PostConstruct,
  PreDestroy,
  Produces,
  runInTransaction,
  Scoped,
  Transactional,
  Unit,
  Units,
} from 'typeorm-units';
import { createDatabase, KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate, nextTurn } from '../support/timing';

const boom = new Error('boom');

/** Writes a note through the manager of `qualifier`, and fails afterwards if asked to. */
function writerFor(qualifier?: string, options?: object) {
  class Writer {
    @Unit(qualifier) manager!: EntityManager;

    @Transactional(options)
    async add(id: string, fail = false) {
      await this.manager.insert(Note, { id });
      if (fail) throw boom;
    }
  }
  return Writer;
}

@Scoped('request')
class Tenant {
  name = 'a';
}

describe.each(KINDS)('a container on %s', (kind) => {
  const { config, stored, databases } = useNotes(kind);
  const start = async (beans: any[], extras?: object) =>
    createContainer(await config(extras), { beans });

  it('injects each unit, and commits or rolls back both', async () => {
    const B = Unit('b');
    class Both {
      @Unit() a!: EntityManager;
      @Inject(DataSource) @B source!: DataSource;
      constructor(@B readonly b: EntityManager) {}

      @Transactional()
      async add(id: string, fail: boolean) {
        await this.a.insert(Note, { id });
        await this.b.insert(Note, { id });
        if (fail) throw boom;
      }
    }
    const app = await start([Both]);
    await app.get(Both).add('kept', false);
    await expect(app.get(Both).add('lost', true)).rejects.toBe(boom);
    expect([await stored('a'), await stored('b')]).toEqual([['kept'], ['kept']]);
    expect(app.get(Both).source).toBe(app.get(Units).dataSource('b'));
    expect(app.get(EntityManager)).toBe(app.get(Units).manager('a'));
  });

  it('keeps the managers and transactions of 200 concurrent requests apart', async () => {
    const disposed: EntityManager[] = [];
    class Managers {
      @Produces(EntityManager, { qualifier: 'own', scope: 'request' })
      open(@Inject(DataSource, 'a') source: DataSource) {
        return source.createQueryRunner().manager;
      }
      @Disposes(EntityManager, { qualifier: 'own' })
      async close(manager: EntityManager) {
        disposed.push(manager);
        await manager.release();
      }
    }
    const transactions = new Set();
    const allBegun = gate();
    class Service {
      @Unit('own') manager!: EntityManager;

      @Transactional()
      async add(n: number) {
        const [runner, transaction] = [this.manager.queryRunner, currentTransaction()];
        if (transactions.add(transaction).size === 200) allBegun.open();
        await allBegun;
        await this.manager.insert(Note, { id: `${n}` });
        expect(this.manager.queryRunner).toBe(runner);
        expect(currentTransaction()).toBe(transaction);
        if (n % 2) throw boom;
      }
    }
    const app = await start([Service, Managers], { waitTimeoutMs: 40_000 });
    const numbers = [...Array(200).keys()];
    const results = await Promise.all(
      numbers.map((n) => app.runInRequest(() => app.get(Service).add(n)).catch((error) => error)),
    );
    expect(results).toEqual(numbers.map((n) => (n % 2 ? boom : undefined)));
    expect(await stored()).toEqual(
      numbers
        .filter((n) => n % 2 === 0)
        .map(String)
        .sort(),
    );
    expect([disposed.length, new Set(disposed).size]).toEqual([200, 200]);
  });

  it('routes each request to its tenant, also under the units option', async () => {
    class Router {
      @Produces(EntityManager, { qualifier: 'tenant', scope: 'request' })
      route(@Inject(Tenant) tenant: Tenant, @Inject(Units) units: Units) {
        return units.manager(tenant.name);
      }
    }
    const Writer = writerFor('tenant', { units: ['tenant'] });
    const app = await start([Writer, Router]);
    const as = (name: string, work: () => Promise<unknown>) =>
      app.runInRequest(() => ((app.get(Tenant).name = name), work()));
    await Promise.all(['a', 'b'].map((name) => as(name, () => app.get(Writer).add(`of ${name}`))));
    await expect(as('b', () => app.get(Writer).add('lost', true))).rejects.toBe(boom);
    const stray = () =>
      runInTransaction(() => app.get(EntityManager, 'a').insert(Note, { id: 'stray' }), {
        units: ['tenant'],
      });
    await expect(as('b', stray)).rejects.toThrow(`sent a statement to unit 'a'`);
    expect([await stored('a'), await stored('b')]).toEqual([['of a'], ['of b']]);
  });

  it('gives a routed data source a manager that follows it', async () => {
    class Router {
      @Produces(DataSource, { qualifier: 'tenant', scope: 'request' })
      route(@Inject(Tenant) tenant: Tenant, @Inject(Units) units: Units) {
        return units.dataSource(tenant.name);
      }
    }
    const Writer = writerFor('tenant');
    const app = await start([Writer, Router]);
    await app.runInRequest(() => ((app.get(Tenant).name = 'b'), app.get(Writer).add('x')));
    expect([await stored('a'), await stored('b')]).toEqual([[], ['x']]);
  });

  it(`lets a producer replace a unit's manager`, async () => {
    class Swap {
      @Produces(EntityManager, { qualifier: 'a' }) @Unit('b') manager!: EntityManager;
    }
    const Writer = writerFor();
    await (await start([Writer, Swap])).get(Writer).add('x');
    expect([await stored('a'), await stored('b')]).toEqual([[], ['x']]);
  });

  it.each(['a', 'extra'])(`makes a unit of a data source produced as '%s'`, async (qualifier) => {
    const database = await createDatabase(kind);
    const wasOpen: boolean[] = [];
    class Sources {
      @Produces(DataSource, { qualifier })
      open() {
        const options = { ...database.options, entities: [Note], synchronize: true };
        return new DataSource(options).initialize();
      }
      @Disposes(DataSource, { qualifier })
      async close(source: DataSource) {
        wasOpen.push(source.isInitialized);
        await source.destroy();
      }
    }
    const Writer = writerFor(qualifier, { units: [qualifier] });
    const app = await start([Writer, Sources]);
    await app.get(Writer).add('kept');
    await expect(app.get(Writer).add('lost', true)).rejects.toBe(boom);
    await app.close();
    expect(await database.query('SELECT id FROM note')).toEqual([{ id: 'kept' }]);
    expect([await stored('a'), wasOpen]).toEqual([[], [true]]);
  });

  it('refuses a produced manager that belongs to no unit, and disposes of it', async () => {
    const disposed: unknown[] = [];
    class Foreign {
      @Produces(EntityManager, { qualifier: 'foreign' })
      open() {
        return new DataSource(databases.a.options).manager;
      }
      @Disposes(EntityManager, { qualifier: 'foreign' })
      close(manager: EntityManager) {
        disposed.push(manager);
      }
    }
    await expect(start([Foreign])).rejects.toThrow(
      `EntityManager 'foreign' from Foreign.open belongs to no unit`,
    );
    expect(disposed).toHaveLength(1);
  });

  it(`runs a transaction on a produced manager's own connection, and leaves that open`, async () => {
    const seen: unknown[] = [];
    class Managers {
      @Produces(EntityManager, { qualifier: 'own', scope: 'request' })
      open(@Inject(DataSource) source: DataSource) {
        seen.push(currentTransaction());
        const runner = source.createQueryRunner();
        void runner.query('CREATE TEMP TABLE scratch (id int)');
        return runner.manager;
      }
      @Disposes(EntityManager, { qualifier: 'own' })
      async close(manager: EntityManager) {
        seen.push(await manager.query('SELECT id FROM scratch'));
        await manager.query('DROP TABLE scratch');
        await manager.release();
      }
    }
    class Service {
      @Unit('own') manager!: EntityManager;
      @Transactional()
      async add(id: number, fail: boolean) {
        await this.manager.query(`INSERT INTO scratch VALUES (${id})`);
        await this.manager.insert(Note, { id: `${id}` });
        if (fail) throw boom;
      }
    }
    const app = await start([Service, Managers]);
    await app.runInRequest(() => app.get(Service).add(1, false));
    await expect(app.runInRequest(() => app.get(Service).add(2, true))).rejects.toBe(boom);
    expect(seen).toEqual([undefined, [{ id: 1 }], undefined, []]);
    expect(await stored()).toEqual(['1']);
  });

  it('disposes once of what a failed start has made, and closes the units', async () => {
    const log: string[] = [];
    let source!: DataSource;
    class Good {
      @Unit() manager!: EntityManager;
      @Produces(EntityManager, { qualifier: 'own' })
      open(@Inject(DataSource) given: DataSource) {
        return (source = given).createQueryRunner().manager;
      }
      @Disposes(EntityManager, { qualifier: 'own' })
      close(manager: EntityManager) {
        log.push('manager');
        return manager.release();
      }
      @PreDestroy()
      async stop() {
        await this.manager.save(Note, { id: 'bye' });
        log.push('good');
      }
    }
    class Bad {
      @Unit('own') manager!: EntityManager;
      @PostConstruct()
      async start() {
        await this.manager.count(Note);
        throw boom;
      }
      @PreDestroy()
      stop() {
        log.push('bad');
      }
    }
    expect(await failureOf(start([Bad, Good]))).toBe(boom);
    expect([log, await stored(), source.isInitialized]).toEqual([
      ['manager', 'good'],
      ['bye'],
      false,
    ]);
  });

  it('keeps two containers apart, and starts again after close', async () => {
    const Writer = writerFor();
    const shared = await config();
    const open = (defaultUnit: string) =>
      createContainer({ ...shared, defaultUnit }, { beans: [Writer, Tenant] });
    const [first, second] = [await open('a'), await open('b')];
    await first.runInRequest(async () => {
      const outer = first.get(Tenant);
      expect(() => second.get(Tenant)).toThrow('no request is active');
      await second.runInRequest(() => {
        expect(first.get(Tenant)).toBe(outer);
        expect(second.get(Tenant)).not.toBe(outer);
      });
    });
    await first.get(Writer).add('1');
    await Promise.all([first.close(), first.close()]);
    expect(() => first.get(Writer)).toThrow('Writer was used after close()');
    await second.get(Writer).add('2');
    const again = await open('a');
    await again.get(Writer).add('3');
    await again[Symbol.asyncDispose]();
    expect([await stored('a'), await stored('b')]).toEqual([['1', '3'], ['2']]);
  });

  it('lets running requests and transactions finish before it disposes of beans', async () => {
    const [inTransaction, go] = [gate(), gate()];
    class Service {
      @Unit() manager!: EntityManager;
      @PreDestroy()
      @Transactional()
      async stop() {
        await this.manager.insert(Note, { id: `last of ${await this.manager.count(Note)}` });
      }
    }
    const app = await start([Service]);
    const { manager } = app.get(Service);
    const request = app.runInRequest(() => go.then(() => manager.save(Note, { id: 'request' })));
    const transaction = runInTransaction(async () => {
      await manager.insert(Note, { id: 'transaction' });
      inTransaction.open();
      await go;
    });
    await inTransaction;
    const closed = app.close();
    await expect(app.runInRequest(() => 1)).rejects.toThrow('close() has been called');
    await nextTurn();
    go.open();
    await Promise.all([request, transaction, closed]);
    expect(await stored()).toEqual(['last of 2', 'request', 'transaction']);
  });

  it('makes the beans that inject a unit transactional, if the config says so', async () => {
    class Plain {
      async transaction() {
        return currentTransaction();
      }
    }
    class Implicit {
      @Unit() manager!: EntityManager;
      atStart: unknown = 'not called';
      @PostConstruct()
      start() {
        this.atStart = currentTransaction();
      }
      async add(id: string) {
        await this.manager.insert(Note, { id });
        throw boom;
      }
    }
    const app = await start([Plain, Implicit], { implicitTransactions: true });
    await expect(app.get(Implicit).add('lost')).rejects.toBe(boom);
    expect([await stored(), app.get(Implicit).atStart]).toEqual([[], undefined]);
    expect(await app.get(Plain).transaction()).toBeUndefined();
    await app.close();
    await expect((await start([Implicit])).get(Implicit).add('kept')).rejects.toBe(boom);
    expect(await stored()).toEqual(['kept']);
  });
});

describe('a schema for each tenant on PostgreSQL', () => {
  const { config, databases } = useNotes('postgres');

  // As in docs/container.md.
  class Schemas {
    @Produces(EntityManager, { qualifier: 'tenant', scope: 'request' })
    open(@Inject(DataSource) source: DataSource, @Inject(Tenant) tenant: Tenant) {
      const runner = source.createQueryRunner();
      runner
        .query(`SELECT set_config('search_path', quote_ident($1), false)`, [tenant.name])
        .catch(() => runner.release());
      return runner.manager;
    }

    @Disposes(EntityManager, { qualifier: 'tenant' })
    close(manager: EntityManager) {
      return manager.release();
    }
  }
  const Writer = writerFor('tenant');

  async function start() {
    const settings = await config({ unit: { poolSize: 3 }, onError: () => {} });
    for (const schema of ['x', 'y']) {
      await databases.a.query(
        `DROP SCHEMA IF EXISTS ${schema} CASCADE; CREATE SCHEMA ${schema};
         CREATE TABLE ${schema}.note (LIKE public.note INCLUDING ALL)`,
      );
    }
    const app = await createContainer(settings, { beans: [Writer, Schemas] });
    const add = (name: string, id: string, fail?: boolean) =>
      app.runInRequest(() => ((app.get(Tenant).name = name), app.get(Writer).add(id, fail)));
    return { app, add };
  }
  const idsIn = async (schema: string) =>
    (await databases.a.query(`SELECT id FROM ${schema}.note ORDER BY id`)).map(({ id }) => id);

  it('applies the search path that a producer has sent without waiting', async () => {
    const { app, add } = await start();
    const ids = ['1', '2', '3', '4', '5'];
    await Promise.all(ids.flatMap((id) => [add('x', `x${id}`), add('y', `y${id}`)]));
    await expect(add('x', 'lost', true)).rejects.toBe(boom);
    await app.get(EntityManager).insert(Note, { id: 'shared' });
    expect(await idsIn('x')).toEqual(ids.map((id) => `x${id}`));
    expect(await idsIn('y')).toEqual(ids.map((id) => `y${id}`));
    expect(await idsIn('public')).toEqual(['shared']);
  });

  it('writes nowhere if the search path could not be set', async () => {
    const { add } = await start();
    await failureOf(add('no\0name', 'stray'));
    expect(await idsIn('public')).toEqual([]);
  });
});
