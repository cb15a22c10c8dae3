// One program for typeorm-transactional and for typeorm-units/compat. It reports what it saw.
import 'reflect-metadata';
import { DataSource, EntitySchema } from 'typeorm';

const Post = new EntitySchema<{ id: string }>({
  name: 'post',
  columns: { id: { type: 'varchar', primary: true } },
});

export const EXPECTED = {
  commit: { result: 'value', main: ['a', 'b', 'c', 'd'], other: [], hooks: ['commit', 'complete'] },
  rollback: { result: 'boom', main: [], other: [], hooks: ['rollback boom', 'complete boom'] },
  requiresNew: { result: 'boom', main: ['inner'], other: [], hooks: [] },
  notSupported: { result: 'boom', main: ['inner'], other: [], hooks: ['commit', 'complete'] },
  mandatory: { result: 'TransactionalError', main: [], other: [], hooks: [] },
  never: { result: 'TransactionalError', main: [], other: [], hooks: [] },
  supports: { result: 'boom', main: ['alone'], other: [], hooks: [] },
  isolation: { result: 'serializable', main: [], other: [], hooks: [] },
  dataSourceTransaction: { result: 'boom', main: ['independent'], other: [], hooks: [] },
  otherDataSource: { result: 'boom', main: [], other: ['auto-committed', 'own'], hooks: [] },
  wrapped: { result: 'this argument', main: ['argument'], other: [], hooks: [] },
  registry: { result: [true, true, false, 'added twice'], main: [], other: [], hooks: [] },
};

export async function runProgram(library, urls: [string, string]) {
  const { Transactional, Propagation, runInTransaction } = library;
  library.initializeTransactionalContext({ storageDriver: library.StorageDriver.AUTO });
  const [main, other] = urls.map(
    (url) => new DataSource({ type: 'postgres', url, entities: [Post], synchronize: true }),
  );
  // One is added before it is initialised, and one after.
  await library.addTransactionalDataSource(main).initialize();
  library.addTransactionalDataSource({ name: 'other', dataSource: await other.initialize() });
  const [posts, otherPosts] = [main, other].map((source) => source.getRepository(Post));

  const hooks: string[] = [];
  function addHooks() {
    library.runOnTransactionCommit(() => hooks.push('commit'));
    library.runOnTransactionRollback((error) => hooks.push(`rollback ${error.message}`));
    library.runOnTransactionComplete((e) => hooks.push(e ? `complete ${e.message}` : 'complete'));
  }
  const fail = () => Promise.reject(new Error('boom'));

  class Scenarios {
    @Transactional()
    async commit() {
      addHooks();
      await posts.save({ id: 'a' });
      await main.query(`INSERT INTO post VALUES ('b')`);
      await main.createQueryBuilder().insert().into(Post).values({ id: 'c' }).execute();
      await runInTransaction(() => main.manager.insert(Post, { id: 'd' }));
      return 'value';
    }

    @Transactional()
    async rollback() {
      await this.commit();
      await fail();
    }

    @Transactional()
    async requiresNew() {
      await posts.save({ id: 'outer' });
      const propagation = Propagation.REQUIRES_NEW;
      await runInTransaction(() => posts.save({ id: 'inner' }), { propagation });
      await fail();
    }

    @Transactional()
    async notSupported() {
      await posts.save({ id: 'outer' });
      const inner = () => (addHooks(), posts.save({ id: 'inner' }));
      await runInTransaction(inner, { propagation: Propagation.NOT_SUPPORTED });
      await fail();
    }

    @Transactional({ propagation: Propagation.MANDATORY })
    async mandatory() {}

    @Transactional()
    async never() {
      await runInTransaction(async () => {}, { propagation: Propagation.NEVER });
    }

    @Transactional({ propagation: Propagation.SUPPORTS })
    async supports() {
      await posts.save({ id: 'alone' });
      await fail();
    }

    @Transactional({ isolationLevel: library.IsolationLevel.SERIALIZABLE })
    async isolation() {
      return (await main.query('SHOW transaction_isolation'))[0].transaction_isolation;
    }

    @Transactional()
    async dataSourceTransaction() {
      await main.transaction(async (manager) => {
        await manager.save(Post, { id: 'independent' });
        await posts.save({ id: 'still outer' });
      });
      await fail();
    }

    @Transactional()
    async otherDataSource() {
      await otherPosts.save({ id: 'auto-committed' });
      const both = () => otherPosts.save({ id: 'own' }).then(() => posts.save({ id: 'outer' }));
      await runInTransaction(both, { connectionName: 'other' });
      await fail();
    }

    wrapped() {
      const save = async function (this: string, id) {
        await posts.save({ id });
        return `${this} ${id}`;
      };
      return library.wrapInTransaction(save).call('this', 'argument');
    }

    async registry() {
      const seen: unknown[] = [library.getDataSourceByName('other') === other];
      seen.push(library.deleteDataSourceByName('other'), library.deleteDataSourceByName('other'));
      try {
        library.addTransactionalDataSource(main);
      } catch {
        seen.push('added twice');
      }
      return seen;
    }
  }

  const take = async (repository) => {
    const ids = (await repository.find()).map(({ id }) => id).sort();
    await repository.clear();
    return ids;
  };
  const scenarios = new Scenarios();
  const results = {};
  for (const name of Object.keys(EXPECTED)) {
    const result = await scenarios[name]().catch((error) =>
      error.name === 'TransactionalError' ? error.name : error.message,
    );
    const rows = { main: await take(posts), other: await take(otherPosts) };
    results[name] = { result, ...rows, hooks: hooks.splice(0) };
  }
  await Promise.all([main.destroy(), other.destroy()]);
  library.deleteDataSourceByName('default');
  return results;
}
