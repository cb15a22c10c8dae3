// What applications on typeorm-transactional count on. Both libraries are held to these results.
import 'reflect-metadata';
import { DataSource, EntitySchema, Repository } from 'typeorm';
import { gate } from '../support/timing';

const Post = new EntitySchema<{ id: string; title?: string; version?: number }>({
  name: 'habit',
  columns: {
    id: { type: 'varchar', primary: true },
    title: { type: 'varchar', nullable: true },
    version: { type: 'int', version: true },
  },
});

/** Each is the call's result, then the rows. */
export function expectedHabits(isSqlite: boolean, lenient: boolean) {
  const surviving = isSqlite ? [] : ['audit'];
  const always = {
    oneRunner: [[true, true, true, true, 'note', true, false, undefined], ['a']],
    runnerRollsBack: ['boom', []],
    runnerGivesUp: ['boom', []],
    customRepositories: ['true', []],
    runnerSavepoint: [true, ['after', 'before', 'kept']],
    subscribers: [
      ['start', 'insert', 'insert', 'insert', 'commit'],
      ['a', 'b', 'c'],
    ],
    timer: [undefined, ['a', 'tick 1', 'tick 2']],
    lateInOther: [1, ['late']],
    ...(!isSqlite && {
      lateAfterInner: [undefined, ['inner', 'late']],
      runnerInRequiresNew: ['boom', ['inner']],
    }),
  };
  const ifLenient = {
    caught: ['caught', ['inner', 'outer']],
    unawaited: ['boom', ['early', 'late', 'outer']],
    nested: ['boom', surviving],
    runner: ['boom', surviving],
    runnerFromOutside: ['boom', surviving],
    runnerManager: ['boom', surviving],
    everyPathJoins: ['boom', []],
    versions: ['second', ['a']],
  };
  return lenient ? { ...always, ...ifLenient } : always;
}

export async function runHabits(library, options: [any, any], lenient: boolean) {
  const { runInTransaction: run, Propagation } = library;
  library.initializeTransactionalContext({ lenient });
  const [main, other] = options.map(
    (one) => new DataSource({ ...one, entities: [Post], synchronize: true }),
  );
  const custom = () => new Repository(Post, main.createEntityManager());
  const [beforeAdding] = [custom(), library.addTransactionalDataSource(main)];
  const beforeOpening = custom();
  await main.initialize();
  await library.addTransactionalDataSource({ name: 'other', dataSource: other }).initialize();
  const [posts, otherPosts] = [main, other].map((source) => source.getRepository(Post));
  const add = (id: string) => posts.insert({ id });
  const sql = (id: string) => `INSERT INTO habit (id, version) VALUES ('${id}', 1)`;
  const fail = () => Promise.reject(new Error('boom'));
  const thenFail = (work: () => Promise<unknown>) => run(() => add('outer').then(work).then(fail));

  const habits = {
    async oneRunner() {
      let runner;
      const seen = await run(async () => {
        runner = posts.manager.queryRunner;
        runner.data.note = 'note';
        await runner.query(sql('a'));
        const inner = await run(async () => posts.manager.queryRunner);
        const same = [inner, main.manager.queryRunner, runner.manager.queryRunner];
        const noOther = otherPosts.manager.queryRunner === undefined;
        return [
          ...same.map((r) => r === runner),
          noOther,
          inner.data.note,
          runner.isTransactionActive,
        ];
      });
      return [...seen, runner.isTransactionActive, posts.manager.queryRunner];
    },
    runnerRollsBack: () => thenFail(() => posts.manager.queryRunner!.query(sql('a'))),
    runnerGivesUp: () => thenFail(() => posts.manager.queryRunner!.rollbackTransaction()),
    customRepositories: () =>
      thenFail(async () => {
        const repositories = [beforeOpening, custom(), beforeAdding];
        for (const [index, one] of repositories.entries()) await one.save({ id: `${index}` });
        const hasRunner = ({ manager }) => manager.queryRunner === posts.manager.queryRunner;
        throw new Error(String(repositories.slice(0, 2).every(hasRunner)));
      }),
    runnerSavepoint: () =>
      run(async () => {
        const runner = posts.manager.queryRunner!;
        await add('before');
        await runner.startTransaction();
        await posts.save({ id: 'undone' });
        await run(() => main.query(sql('undone too')));
        await runner.rollbackTransaction();
        await runner.startTransaction();
        await add('kept');
        await runner.commitTransaction();
        await add('after');
        return runner.isTransactionActive;
      }),
    async subscribers() {
      const heard: [string, unknown][] = [];
      const hear = (name: string) => (event) => void heard.push([name, event.queryRunner]);
      main.subscribers.push({
        afterTransactionStart: hear('start'),
        afterInsert: hear('insert'),
        afterTransactionCommit: hear('commit'),
      });
      const runner = await run(async () => {
        await posts.save({ id: 'a' });
        await add('b');
        await main.createQueryBuilder().insert().into(Post).values({ id: 'c' }).execute();
        return posts.manager.queryRunner;
      });
      main.subscribers.pop();
      return heard.map(([name, its]) => (its === runner ? name : `${name} on another runner`));
    },
    async timer() {
      const [committed, done] = [gate(), gate<unknown>()];
      await run(async () => {
        await add('a');
        const ticks = [() => add('tick 1'), () => posts.save({ id: 'tick 2' })];
        const started: Promise<unknown>[] = [];
        const timer = setInterval(() => {
          started.push(committed.then(ticks.shift()));
          if (ticks.length > 0) return;
          clearInterval(timer);
          done.open(Promise.all(started));
        }, 1);
      });
      committed.open();
      await done;
    },
    async lateInOther() {
      const committed = gate();
      let late;
      const inner = async () => {
        late = committed.then(() => otherPosts.save({ id: 'late' })).then(() => add('late'));
      };
      await run(() => run(inner, { connectionName: 'other' }));
      committed.open();
      await late;
      return otherPosts.count();
    },
    async lateAfterInner() {
      const committed = gate();
      let late;
      await run(() =>
        main.transaction(async (manager) => {
          await manager.insert(Post, { id: 'inner' });
          late = committed.then(() => add('late'));
        }),
      );
      committed.open();
      await late;
    },
    runnerInRequiresNew: () =>
      thenFail(() => {
        const outer = posts.manager.queryRunner!;
        const inner = () => outer.query(sql('through outer')).then(() => add('inner'));
        return run(inner, { propagation: Propagation.REQUIRES_NEW });
      }),

    caught: () =>
      run(async () => {
        await add('outer');
        return run(() => add('inner').then(fail)).catch(() => 'caught');
      }),
    async unawaited() {
      const [written, committed] = [gate(), gate()];
      let call;
      await run(async () => {
        await add('outer');
        call = run(async () => {
          await add('early');
          written.open();
          await committed;
          await add('late');
          await fail();
        });
        await written;
      });
      committed.open();
      return call;
    },
    nested: () => thenFail(() => run(() => add('audit'), { propagation: Propagation.NESTED })),
    runner: () =>
      thenFail(async () => {
        const runner = main.createQueryRunner();
        await runner.startTransaction();
        await runner.manager.save(Post, { id: 'audit' });
        await runner.commitTransaction();
        await runner.release();
      }),
    runnerFromOutside() {
      const runner = main.createQueryRunner();
      return thenFail(() => runner.query(sql('audit'))).finally(() => runner.release());
    },
    runnerManager: () =>
      thenFail(async () => {
        const runner = main.createQueryRunner();
        await runner.manager.save(Post, { id: 'audit' });
        await runner.release();
      }),
    everyPathJoins: () =>
      thenFail(async () => {
        await main.query(sql('a'));
        await main.createQueryBuilder().insert().into(Post).values({ id: 'b' }).execute();
        await main.createQueryBuilder(Post, 'p').insert().values({ id: 'c' }).execute();
        await posts.manager.transaction((manager) => manager.save(Post, { id: 'd' }));
        await posts.upsert({ id: 'e' }, ['id']);
      }),
    async versions() {
      await add('a');
      const load = () => posts.findOneByOrFail({ id: 'a' });
      const [first, second] = [await load(), await load()];
      await run(() => posts.save({ ...first, title: 'first' }));
      await run(() => posts.save({ ...second, title: 'second' }));
      return (await load()).title;
    },
  };

  const results = {};
  for (const name of Object.keys(expectedHabits(options[0].type !== 'postgres', lenient))) {
    const result = await habits[name]().catch((error) => error.message);
    results[name] = [result, (await posts.find()).map(({ id }) => id).sort()];
    await Promise.all([posts.clear(), otherPosts.clear()]);
  }
  await Promise.all([main.destroy(), other.destroy()]);
  for (const name of ['default', 'other']) library.deleteDataSourceByName(name);
  return results;
}
