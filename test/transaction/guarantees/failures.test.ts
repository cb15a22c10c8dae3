import { EventSubscriber, QueryFailedError } from 'typeorm';
import {
  afterCommit,
  currentTransaction,
  OutcomeUnknownError,
  runInTransaction,
  TransactionEndedError,
  TransactionRolledBackError,
  TransactionStateError,
} from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

const boom = new Error('boom');
const nested = (fn) => runInTransaction(fn, { propagation: 'NESTED' });
const fail = () => Promise.reject(boom);

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  describe('guarantee 2: a statement fails and the body catches it', () => {
    it('rejects with the first failure as its cause, and runs no commit hook', async () => {
      const { add, b } = await open();
      const hook = jest.fn();
      let first;
      const error = await failureOf(
        runInTransaction(async () => {
          afterCommit(hook);
          currentTransaction()!.beforeCommit(hook);
          await add('y', b);
          await add('x');
          first = await failureOf(add('x'));
        }),
      );
      expect(first).toBeInstanceOf(QueryFailedError);
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      expect(error.cause).toBe(first);
      expect(error.message).toMatch(/unit 'a'.*NESTED/);
      expect(hook).not.toHaveBeenCalled();
      expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    });

    it('counts a failed read, and refuses the statements that follow', async () => {
      const { units, add } = await open();
      let first, second;
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          first = await failureOf(units.dataSource().query('SELECT * FROM missing'));
          second = await failureOf(add('y'));
        }),
      );
      expect(second).toBeInstanceOf(TransactionRolledBackError);
      expect([error.cause, second.cause]).toEqual([first, first]);
      expect(await stored()).toEqual([]);
    });

    it('never commits half a save whose subscriber threw', async () => {
      @EventSubscriber()
      class Refuses {
        afterInsert = fail;
      }
      const { a } = await open({ unit: { subscribers: [Refuses] } });
      const writes = [
        () => a.save(Note, { id: 'x' }),
        () => a.createQueryBuilder().insert().into(Note).values({ id: 'x' }).execute(),
      ];
      for (const write of writes) {
        const error = await failureOf(runInTransaction(() => write().catch(() => {})));
        expect(error).toMatchObject({ code: 'TRANSACTION_ROLLED_BACK', cause: boom });
        expect(await stored()).toEqual([]);
      }
    });

    it('survives a save that was refused before it wrote', async () => {
      @EventSubscriber()
      class Refuses {
        beforeInsert = ({ entity }) => (entity.id === 'bad' ? fail() : undefined);
      }
      const { a } = await open({ unit: { subscribers: [Refuses] } });
      await runInTransaction(() =>
        Promise.allSettled(['good', 'bad'].map((id) => a.save(Note, { id }))),
      );
      expect(await stored()).toEqual(['good']);
    });

    it.each(['COMMIT', ' /* x */ rollback;', 'BEGIN'])('refuses a raw %s', async (sql) => {
      const { a, add } = await open();
      const error = await failureOf(runInTransaction(() => add('x').then(() => a.query(sql))));
      expect(error).toBeInstanceOf(TransactionStateError);
      expect(await stored()).toEqual([]);
    });
  });

  describe('guarantee 3: a joined call throws and its caller catches it', () => {
    it('commits nothing', async () => {
      const { add } = await open();
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          await runInTransaction(fail, { name: 'Inner' }).catch(() => {});
          await add('y');
        }),
      );
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      expect(error).toMatchObject({ cause: boom, message: expect.stringContaining("'Inner'") });
      expect(await stored()).toEqual([]);
    });

    it('dooms only the savepoint inside NESTED', async () => {
      const { add } = await open();
      await runInTransaction(async () => {
        await add('x');
        const error = await failureOf(
          nested(() => add('y').then(() => runInTransaction(fail).catch(() => {}))),
        );
        expect(error).toBeInstanceOf(TransactionRolledBackError);
      });
      expect(await stored()).toEqual(['x']);
    });

    it("rolls back quietly on the owner's setRollbackOnly(), loudly on a joined call's", async () => {
      const { add } = await open();
      const giveUp = (id) => async () => {
        await add(id);
        currentTransaction()!.setRollbackOnly();
        return 'value';
      };
      expect(await runInTransaction(giveUp('x'))).toBe('value');
      const error = await failureOf(runInTransaction(() => runInTransaction(giveUp('y'))));
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      await runInTransaction(() => add('kept').then(() => nested(giveUp('z'))));
      expect(await stored()).toEqual(['kept']);
    });
  });

  describe('guarantee 4: one branch of Promise.all throws', () => {
    it('refuses the later statements and calls of the others', async () => {
      const { units, a, b, add } = await open();
      const late = gate();
      const stragglers: Promise<unknown>[] = [];
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          const runner = units.dataSource().createQueryRunner();
          const work = [
            () => add('insert'),
            () => add('unit not yet enlisted', b),
            () => a.save(Note, { id: 'save' }),
            () => a.find(Note),
            () => runner.query(`INSERT INTO note (id) VALUES ('runner')`),
            () => runner.startTransaction(),
            () => runInTransaction(() => add('required')),
            () => nested(() => add('nested')),
            () => runInTransaction(() => add('supports'), { propagation: 'SUPPORTS' }),
            () => units.dataSource().transaction((m) => add('transaction', m)),
          ];
          stragglers.push(...work.map((step) => late.then(step)));
          await Promise.all([fail(), ...stragglers]);
        }),
      );
      expect(error).toBe(boom);
      late.open();
      for (const refusal of await Promise.all(stragglers.map(failureOf))) {
        expect(refusal).toBeInstanceOf(TransactionEndedError);
      }
      expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    });

    it('sends none of the statements that were queued, and reports the failure itself', async () => {
      const { a, add } = await open();
      await add('taken');
      const error = await failureOf(
        runInTransaction(() => {
          const others = Array.from({ length: 20 }, (_, n) => a.save(Note, { id: `${n}` }));
          return Promise.all([add('taken'), ...others]);
        }),
      );
      expect(error).toBeInstanceOf(QueryFailedError);
      expect(await stored()).toEqual(['taken']);
    });

    it('refuses the stragglers of a savepoint, while its transaction goes on', async () => {
      const { add } = await open();
      await runInTransaction(async () => {
        const late = gate();
        let straggler;
        await failureOf(
          nested(() => Promise.all([add('y').then(fail), (straggler = late.then(() => add('z')))])),
        );
        late.open();
        expect(await failureOf(straggler)).toBeInstanceOf(TransactionEndedError);
        await add('x');
      });
      expect(await stored()).toEqual(['x']);
    });

    it("ties a callback's manager to its transaction, even where the context is lost", async () => {
      const { units, add } = await open();
      let manager;
      await failureOf(units.dataSource().transaction(async (m) => ((manager = m), fail())));
      expect(await failureOf(add('x', manager))).toBeInstanceOf(TransactionEndedError);
    });
  });
});

describe('on postgres', () => {
  const { open, stored } = useNotes('postgres');

  it('notices the ROLLBACK tag after a failure on the raw connection', async () => {
    const { units, add } = await open();
    const error = await failureOf(
      runInTransaction(async () => {
        await add('x');
        const client = await units.dataSource().createQueryRunner().connect();
        await client.query('SELECT 1/0').catch(() => {});
      }),
    );
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual([]);
  });

  it.each(['SELECT 1; COMMIT', 'SELECT 1; COMMIT; SELECT 1/0'])(
    'does not claim a rollback after the script %s',
    async (script) => {
      const { a, add } = await open();
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          await a.query(script).catch(() => {});
          await add('y');
        }),
      );
      expect(error).toBeInstanceOf(OutcomeUnknownError);
      expect(await stored()).toEqual(['x']);
    },
  );
});

describe('on sqlite', () => {
  const { open, stored } = useNotes('sqlite');

  it('sends nothing more once SQLite has rolled back by itself, savepoint or not', async () => {
    const { a, add } = await open();
    const error = await failureOf(
      runInTransaction(async () => {
        await add('x');
        await failureOf(nested(() => a.query(`INSERT OR ROLLBACK INTO note (id) VALUES ('x')`)));
        await add('y').catch(() => {});
      }),
    );
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual([]);
  });
});
