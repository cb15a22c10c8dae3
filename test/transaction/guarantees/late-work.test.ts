import { EventSubscriber } from 'typeorm';
import {
  currentTransaction,
  resourceLocal,
  runInTransaction,
  Transactional,
  TransactionEndedError,
  TransactionRolledBackError,
  WaitTimeoutError,
} from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate, nextTurn, sleep } from '../../support/timing';

const boom = new Error('boom');

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  describe('guarantee 5: the body returns while work is in flight', () => {
    @EventSubscriber()
    class SlowAudit {
      beforeInsert = async () => void (await sleep(5));
      async afterInsert({ entity, manager }) {
        await sleep(5);
        await manager.query(`INSERT INTO note (id) VALUES ('${entity.id} audited')`);
      }
    }
    const build = (manager, id) =>
      manager.createQueryBuilder().insert().into(Note).values({ id }).execute();
    const writes = {
      'a save': (manager) => manager.save(Note, { id: 'x' }),
      'an insert': (manager) => manager.insert(Note, { id: 'x' }),
      'a query builder': (manager) => build(manager, 'x'),
      'a joined call': (manager) =>
        runInTransaction(() => sleep(5).then(() => build(manager, 'x'))),
      'a savepoint': (manager) => manager.transaction((m) => sleep(5).then(() => build(m, 'x'))),
    };

    it.each(Object.keys(writes))('waits for the whole of %s', async (write) => {
      const { units, a } = await open({ unit: { subscribers: [SlowAudit] } });
      const runner = units.dataSource().createQueryRunner();
      for (const manager of [a, runner.manager]) {
        await runInTransaction(async () => void writes[write](manager));
        expect(await stored()).toEqual(['x', 'x audited']);
        await a.query('DELETE FROM note');
      }
      await runner.release();
    });

    it('waits for a chain of statements', async () => {
      const { add } = await open();
      await runInTransaction(async () => {
        void (async () => {
          for (const id of ['x', 'y', 'z']) await add(id);
        })();
      });
      expect(await stored()).toEqual(['x', 'y', 'z']);
    });

    it('rolls back if a statement, a save or a joined call fails', async () => {
      @EventSubscriber()
      class Refuses {
        beforeInsert = ({ entity }) => (entity.id === 'bad' ? Promise.reject(boom) : undefined);
      }
      const { a, add } = await open({ unit: { subscribers: [Refuses] } });
      const failing = [
        () => add('x'),
        () => a.save(Note, [{ id: 'y' }, { id: 'bad' }]),
        () => runInTransaction(() => nextTurn().then(() => Promise.reject(boom))),
      ];
      for (const work of failing) {
        const error = await failureOf(runInTransaction(() => add('x').then(() => void work())));
        expect(error).toBeInstanceOf(TransactionRolledBackError);
        expect(await stored()).toEqual([]);
      }
    });

    it('rolls back when the work outlasts waitTimeoutMs', async () => {
      const { add } = await open({ waitTimeoutMs: 300 });
      const late = gate();
      let straggler;
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          straggler = runInTransaction(() => late.then(() => add('y')));
        }),
      );
      expect(error).toBeInstanceOf(WaitTimeoutError);
      late.open();
      expect(await failureOf(straggler)).toBeInstanceOf(TransactionEndedError);
      expect(await stored()).toEqual([]);
    });

    it('commits what a synchronous method started, and reports its failure', async () => {
      const reported = gate<any>();
      const { add } = await open({ onError: reported.open });
      const ended = gate<string>();
      class Service {
        @Transactional()
        start() {
          currentTransaction()!.afterCompletion(ended.open);
          void add('x');
          return 'started';
        }
      }
      expect(new Service().start()).toBe('started');
      expect([await ended, await stored()]).toEqual(['committed', ['x']]);
      new Service().start();
      expect(await reported).toBeInstanceOf(TransactionRolledBackError);
    });
  });

  describe('guarantee 6: a timer fires after the commit', () => {
    async function afterTheCommit(work) {
      const late = gate();
      let result;
      await runInTransaction(async () => void (result = late.then(work)), { name: 'Early' });
      late.open();
      return result;
    }

    it('refuses a bare statement, and names the remedies', async () => {
      const { a, add } = await open();
      for (const work of [() => add('x'), () => a.save(Note, { id: 'x' }), () => a.find(Note)]) {
        const error = await failureOf(afterTheCommit(work));
        expect(error).toBeInstanceOf(TransactionEndedError);
        expect(error.message).toMatch(/'Early'.*afterCommit.*@Transactional/);
      }
      expect(await stored()).toEqual([]);
    });

    it('starts a new transaction for a REQUIRED call', async () => {
      const { add } = await open();
      await afterTheCommit(() => {
        expect(currentTransaction()).toBeUndefined();
        return runInTransaction(() => add('x'));
      });
      expect(await stored()).toEqual(['x']);
    });

    it.each([true, false])('makes a call during the commit depend on it (%s)', async (commits) => {
      const [committing, proceed] = [gate(), gate()];
      const strategy = {
        async commit(branches) {
          committing.open();
          await proceed;
          if (!commits) throw boom;
          await resourceLocal.commit(branches);
        },
      };
      const { add } = await open();
      class Service {
        @Transactional()
        notDeclaredAsync() {
          return add('plain');
        }
      }
      let late;
      const first = runInTransaction(
        async () => {
          await add('first');
          late = committing.then(() =>
            Promise.allSettled([
              runInTransaction(() => add('async')),
              new Service().notDeclaredAsync(),
            ]),
          );
        },
        { strategy },
      );
      await committing.then(() => nextTurn());
      proceed.open();
      await Promise.allSettled([first]);
      const status = commits ? 'fulfilled' : 'rejected';
      expect(await late).toMatchObject([{ status }, { status }]);
      expect(await stored()).toEqual(commits ? ['async', 'first', 'plain'] : []);
    });
  });
});
