import { DataSource, QueryFailedError, TableColumn } from 'typeorm';
import {
  CrudRepository,
  openUnits,
  runInTransaction,
  TransactionRolledBackError,
  TransactionStateError,
  WaitTimeoutError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

const boom = new Error('boom');
const insert = (id) => `INSERT INTO note (id) VALUES ('${id}')`;
class Notes extends CrudRepository(Note) {}

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored, config } = useNotes(kind);

  describe('subscribers of a transaction of ours', () => {
    const writes = {
      'save()': (manager, id) => manager.save(Note, { id }),
      'insert()': (manager, id) => manager.insert(Note, { id }),
      'a builder': (manager, id) =>
        manager.createQueryBuilder().insert().into(Note).values({ id }).execute(),
    };

    it.each(Object.keys(writes))('hear of its start before the first event of %s', async (way) => {
      const { units, a } = await open();
      const published: unknown[] = [];
      units.dataSource().subscribers.push({
        afterTransactionStart: ({ queryRunner }) => void (queryRunner.data = { ids: [] }),
        beforeInsert: ({ queryRunner, entity }) => void queryRunner.data.ids.push(entity.id),
        afterTransactionCommit: ({ queryRunner }) => void published.push(queryRunner.data.ids),
      });
      await runInTransaction(() => writes[way](a, '1').then(() => writes[way](a, '2')));
      expect(published).toEqual([['1', '2']]);
    });

    it('hear of its rollback while it is open, and lose what they write then', async () => {
      const { units, add, errors } = await open({ unit: { poolSize: 1 } });
      const seen: unknown[] = [];
      units.dataSource().subscribers.push({
        async beforeTransactionRollback({ manager }) {
          await add('from the subscriber', manager);
          seen.push(await manager.count(Note));
        },
      });
      await failureOf(runInTransaction(() => add('x').then(() => Promise.reject(boom))));
      expect([seen, errors, await stored()]).toEqual([[2], [], []]);

      // A timeout cannot wait for them.
      await failureOf(runInTransaction(() => add('x').then(() => gate()), { timeoutMs: 200 }));
      expect([errors.map(({ code }) => code), await stored()]).toEqual([['TRANSACTION_ENDED'], []]);
    });

    it('cannot hold up its rollback for ever', async () => {
      const { units, add } = await open({ waitTimeoutMs: 100 });
      units.dataSource().subscribers.push({ beforeTransactionRollback: () => gate() });
      const failing = () => add('x').then(() => Promise.reject(boom));
      expect(await failureOf(runInTransaction(failing))).toBe(boom);
    });

    it("hear BEGIN and COMMIT around a repository's query", async () => {
      const { units } = await open();
      const heard: string[] = [];
      units
        .dataSource()
        .subscribers.push({ afterQuery: ({ query }) => void heard.push(query.split(' ')[0]) });
      await runInTransaction(() => units.repository(Notes).findById('x'));
      expect(heard).toEqual([kind === 'sqlite' ? 'BEGIN' : 'START', 'SELECT', 'COMMIT']);
    });
  });

  describe('ROLLBACK TO, as SQL,', () => {
    const surviving = (manager, work) =>
      manager
        .query('SAVEPOINT a')
        .then(work)
        .catch(() => manager.query('ROLLBACK TO SAVEPOINT a'));

    it('lets a transaction go on after a failure, also over two units and in a savepoint', async () => {
      const { a, b, add } = await open();
      await runInTransaction(async () => {
        await Promise.all([add('x'), add('x', b)]);
        await surviving(a, () => add('undone').then(() => add('x')));
        await runInTransaction(() => surviving(b, () => add('x', b)), { propagation: 'NESTED' });
        await add('y');
      });
      expect([await stored(), await stored('b')]).toEqual([['x', 'y'], ['x']]);
    });

    it('undoes a save that a listener failed half-way', async () => {
      const { units, a, add } = await open();
      units.dataSource().subscribers.push({
        afterInsert: ({ entity }) => entity.id === 'bad' && Promise.reject(boom),
      });
      await runInTransaction(() =>
        surviving(a, () => a.save(Note, { id: 'bad' })).then(() => add('x')),
      );
      expect(await stored()).toEqual(['x']);
    });

    it.each([
      [
        'a failure on another unit',
        ({ a, b, add }) => surviving(a, () => add('x', b).then(() => add('x', b))).catch(() => {}),
      ],
      [
        'a joined call that threw',
        ({ a }) => surviving(a, () => runInTransaction(() => Promise.reject(boom))),
      ],
      [
        'a savepoint that does not exist',
        ({ a, add }) => add('x').catch(() => a.query('ROLLBACK TO SAVEPOINT none').catch(() => {})),
      ],
    ])('does not mend %s', async (_, work) => {
      const opened = await open();
      const error = await failureOf(
        runInTransaction(() => opened.add('x').then(() => work(opened))),
      );
      expect([error.constructor, await stored()]).toEqual([TransactionRolledBackError, []]);
    });
  });

  it("a runner's transaction follows COMMIT, ROLLBACK and BEGIN as SQL", async () => {
    const { units } = await open({ unit: { poolSize: 1 } });
    const runner = units.dataSource().createQueryRunner();
    await runner.startTransaction();
    for (const sql of [
      insert('a'),
      'COMMIT',
      insert('b'),
      'BEGIN',
      insert('undone'),
      'ROLLBACK;',
    ]) {
      await runner.manager.query(sql);
      expect(runner.isTransactionActive).toBe(true);
    }
    for (const sql of ['BEGIN', insert('undone')]) await runner.query(sql);
    await runner.rollbackTransaction();
    expect(runner.isTransactionActive).toBe(false);
    await runner.release();
    expect(await stored()).toEqual(['a', 'b']);
  });

  it.each(['commitTransaction', 'rollbackTransaction'])(
    'a runner is not active after its own %s() inside ours',
    async (end) => {
      const { units, add } = await open();
      await runInTransaction(async () => {
        await add('outer');
        const runner = units.dataSource().createQueryRunner();
        await runner.startTransaction();
        try {
          await add('inner', runner.manager);
          await runner[end]();
        } finally {
          if (runner.isTransactionActive) await runner.rollbackTransaction();
          await runner.release();
        }
      });
      expect(await stored()).toEqual(end === 'commitTransaction' ? ['inner', 'outer'] : ['outer']);
    },
  );

  it('a straggler is refused once its runner has been rolled back and released', async () => {
    const { units, add } = await open();
    const runner = units.dataSource().createQueryRunner();
    await runner.startTransaction();
    await runner.release();
    expect((await failureOf(add('x', runner.manager))).name).toMatch(/AlreadyReleased/);
    expect(await stored()).toEqual([]);
  });

  it('destroy() rolls back the transactions that are open', async () => {
    const source = await new DataSource((await config()).units.a as any).initialize();
    await openUnits({ units: { a: source }, waitTimeoutMs: 600_000 });
    const begun = gate();
    const stuck = (manager) => manager.insert(Note, { id: 'x' }).then(() => (begun.open(), gate()));
    const failure = failureOf(source.transaction(stuck));
    await begun;
    if (kind !== 'sqlite') await source.createQueryRunner().startTransaction();
    await source.destroy();
    expect([(await failure).message, await stored()]).toEqual([
      expect.stringContaining('destroyed'),
      [],
    ]);
  });

  it("a QueryFailedError's stack reaches the caller", async () => {
    const { units, a } = await open();
    await a.query('DROP TABLE note');
    const ways = [
      () => a.query('nonsense'),
      () => a.find(Note),
      () => units.repository(Notes).findById('x'),
    ];
    for (const way of ways) {
      async function theCaller() {
        await way();
      }
      for (const run of [theCaller, () => runInTransaction(theCaller)]) {
        const error = await failureOf(run());
        expect([error.constructor, error.stack]).toEqual([
          QueryFailedError,
          expect.stringContaining('theCaller'),
        ]);
      }
    }
  });
});

describe('on postgres', () => {
  const { open, stored, databases } = useNotes('postgres');

  it.each([
    ['all', ['BEGIN']],
    ['each', ['START TRANSACTION']],
    ['all', []],
  ] as const)(
    'a migration may leave its transaction for CREATE INDEX CONCURRENTLY (%s, %j)',
    async (transaction, again) => {
      class Index1700000000000 {
        async up(runner) {
          for (const sql of [
            insert('a'),
            'COMMIT',
            'CREATE INDEX CONCURRENTLY mine ON note (count)',
            ...again,
          ]) {
            await runner.query(sql);
          }
          await runner.manager.save(Note, { id: 'b' });
        }
      }
      const { units } = await open({ unit: { migrations: [Index1700000000000], poolSize: 1 } });
      expect(await units.dataSource().runMigrations({ transaction })).toHaveLength(1);
      expect(
        await databases.a.query(
          `SELECT name FROM migrations WHERE to_regclass('mine') IS NOT NULL`,
        ),
      ).toHaveLength(1);
      expect(await stored()).toEqual(['a', 'b']);
    },
  );
});

describe('on SQLite', () => {
  const { open } = useNotes('sqlite');

  async function withChild() {
    class Widen1700000000000 {
      up = (runner) =>
        runner.addColumn('note', new TableColumn({ name: 'more', type: 'int', isNullable: true }));
      down = (runner) => runner.dropColumn('note', 'more');
    }
    const { units, a, add } = await open({ unit: { migrations: [Widen1700000000000] } });
    await a.query('CREATE TABLE child (id varchar REFERENCES note (id) ON DELETE CASCADE)');
    await add('x').then(() => a.query(`INSERT INTO child VALUES ('x')`));
    const state = async () => [
      await a.query('SELECT * FROM child'),
      await a.query('PRAGMA foreign_keys'),
    ];
    return { source: units.dataSource(), state, whole: [[{ id: 'x' }], [{ foreign_keys: 1 }]] };
  }

  it.each(['all', 'each', 'none'] as const)(
    'a migration inside a transaction is refused (%s)',
    async (transaction) => {
      const { source, state, whole } = await withChild();
      const refused = async (work) => {
        const error = await runInTransaction(() => failureOf(work()));
        expect([error.constructor, error.message]).toEqual([
          TransactionStateError,
          expect.stringContaining('foreign keys'),
        ]);
      };
      await refused(() => source.runMigrations({ transaction }));
      await refused(() => source.synchronize());
      await source.runMigrations();
      await refused(() => source.undoLastMigration({ transaction }));
      expect(await state()).toEqual(whole);
    },
  );

  it('reverting a migration keeps the child rows', async () => {
    const { source, state, whole } = await withChild();
    await source.runMigrations();
    await source.undoLastMigration();
    expect(await state()).toEqual(whole);
    expect(await source.query('SELECT * FROM note')).toEqual([{ id: 'x', count: 0 }]);
  });

  it.each([true, false])(
    "a read beside a runner's transaction, with dirtyReads: %s",
    async (dirtyReads) => {
      const { units, a, add } = await open({ dirtyReads, waitTimeoutMs: 50 });
      const runner = units.dataSource().createQueryRunner();
      await runner.startTransaction();
      await add('x', runner.manager);
      const reads = [() => a.count(Note), () => units.repository(Notes).count()];
      const results = await Promise.all(
        reads.map((read) => read().catch((error) => error.message)),
      );
      const write = await failureOf(add('y'));
      await runner.release();
      expect(results).toEqual(
        Array(2).fill(dirtyReads ? 1 : expect.stringContaining('dirtyReads: true')),
      );
      expect(write).toBeInstanceOf(WaitTimeoutError);
    },
  );
});
