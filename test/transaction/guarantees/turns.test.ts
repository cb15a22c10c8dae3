import { runInTransaction, TransactionRolledBackError, WaitTimeoutError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate, nextTurn } from '../../support/timing';

const boom = new Error('boom');
const nested = (fn) => runInTransaction(fn, { propagation: 'NESTED' });
const range = (length) => Array.from({ length }, (_, n) => n);

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  describe('guarantee 7: parallel work in one transaction', () => {
    it('sends one statement at a time', async () => {
      const { units, add } = await open();
      let mostQueued = 0;
      await runInTransaction(async () => {
        const client = await units.dataSource().createQueryRunner().connect();
        // pg warns once per process, so what it warns of is watched instead.
        jest.spyOn(units.dataSource().logger, 'logQuery').mockImplementation(() => {
          mostQueued = Math.max(mostQueued, client._queryQueue?.length ?? 0);
        });
        await Promise.all(range(30).map((n) => add(`${n}`)));
      });
      expect([mostQueued, (await stored()).length]).toEqual([0, 30]);
    });

    it("lets no savepoint's rollback undo a sibling's or the parent's work", async () => {
      const { a, b, add } = await open();
      const step = (n) => async () => {
        // Opposite orders, so that a turn per unit would deadlock.
        for (const manager of n % 3 ? [a, b] : [b, a]) {
          await add(`nested ${n}`, manager);
          await nextTurn();
        }
        if (n % 2) throw boom;
      };
      await runInTransaction(() =>
        Promise.allSettled(
          range(6).flatMap((n) => [nested(step(n)), nextTurn().then(() => add(`parent ${n}`))]),
        ),
      );
      const kept = ['nested 0', 'nested 2', 'nested 4'];
      expect(await stored('a')).toEqual([...kept, ...range(6).map((n) => `parent ${n}`)]);
      expect(await stored('b')).toEqual(kept);
    });

    it('undoes the savepoint on a unit that it enlisted, and keeps that unit usable', async () => {
      const { b, add } = await open();
      await runInTransaction(async () => {
        await failureOf(nested(() => nested(() => add('x', b)).then(() => Promise.reject(boom))));
        await add('y', b);
      });
      expect(await stored('b')).toEqual(['y']);
    });

    it('explains the wait when a savepoint awaits work of its parent', async () => {
      const { add } = await open({ waitTimeoutMs: 200 });
      const error = await failureOf(
        runInTransaction(() => {
          const inside = gate();
          const parents = inside.then(() => add('parent'));
          return nested(() => add('x').then(() => (inside.open(), parents)));
        }),
      );
      expect(error).toBeInstanceOf(WaitTimeoutError);
      expect(error.message).toMatch(/must not await work that its parent/);
      expect(await stored()).toEqual([]);
    });

    it("lets other code run inside a runner's savepoint, and never loses its writes", async () => {
      const { units, a, add } = await open();
      const run = (between, end) =>
        runInTransaction(async () => {
          const runner = units.dataSource().createQueryRunner();
          await runner.startTransaction();
          await add(`runner ${end}`, runner.manager);
          await between();
          await runner[end]();
          await runner.release();
        });
      await run(() => nested(() => add('other')), 'commitTransaction');
      await run(() => a.find(Note), 'rollbackTransaction');
      const error = await failureOf(run(() => add('lost'), 'rollbackTransaction'));
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      expect(await stored()).toEqual(['other', 'runner commitTransaction']);
    });
  });

  describe('guarantee 8: concurrent transactions', () => {
    it('keeps outside work from seeing uncommitted rows or being undone with them', async () => {
      const { a, add } = await open();
      const [written, end] = [gate(), gate()];
      const failed = failureOf(
        runInTransaction(async () => {
          await add('uncommitted');
          written.open();
          await end;
          throw boom;
        }),
      );
      await written;
      const outside = Promise.all([a.find(Note), add('insert'), a.save(Note, { id: 'save' })]);
      await nextTurn();
      end.open();
      const [seen] = await outside;
      expect(await failed).toBe(boom);
      expect(seen.map(({ id }) => id)).not.toContain('uncommitted');
      expect(await stored()).toEqual(['insert', 'save']);
    });

    it("keeps TypeORM's own saves, transactions and runners from colliding", async () => {
      const { units, a, add } = await open();
      const source = units.dataSource();
      const ways = [
        (id, fails) => a.save(Note, fails ? [{ id }, { id }] : [{ id }]),
        (id, fails) =>
          source.transaction(async (m) => {
            await add(id, m);
            await nextTurn();
            if (fails) throw boom;
          }),
        async (id, fails) => {
          const runner = source.createQueryRunner();
          await runner.startTransaction();
          await add(id, runner.manager);
          await nextTurn();
          await (fails ? runner.rollbackTransaction() : runner.commitTransaction());
          await runner.release();
        },
        async (id, fails) => {
          const runner = source.createQueryRunner();
          await runner.query('BEGIN');
          await runner.manager.save(Note, { id });
          await nextTurn();
          await runner.query(fails ? 'ROLLBACK' : 'COMMIT');
          await runner.release();
        },
      ];
      const work = ways.flatMap((way, w) => range(6).map((n) => way(`${w}-${n}`, n % 2 === 1)));
      await Promise.allSettled(work);
      expect(await stored()).toEqual(range(4).flatMap((w) => [0, 2, 4].map((n) => `${w}-${n}`)));
    });

    it.each(['startTransaction', 'BEGIN'])('rolls back a runner released after %s', async (how) => {
      const { units, add } = await open({ unit: { poolSize: 1 } });
      const runner = units.dataSource().createQueryRunner();
      await (how === 'BEGIN' ? runner.query(how) : runner.startTransaction());
      await add('abandoned', runner.manager);
      await runner.release();
      await runInTransaction(() => add('next'));
      expect(await stored()).toEqual(['next']);
    });

    it("tells a runner's owner when its commit became a rollback", async () => {
      const { units, add } = await open();
      const runner = units.dataSource().createQueryRunner();
      await runner.startTransaction();
      await add('x', runner.manager);
      await failureOf(add('x', runner.manager));
      expect(await failureOf(runner.commitTransaction())).toBeInstanceOf(
        TransactionRolledBackError,
      );
      await runner.rollbackTransaction();
      await runner.release();
      expect(await stored()).toEqual([]);
    });

    it('serves those who wait for the one connection in order', async () => {
      const { add } = await open({ unit: { poolSize: 1 } });
      const order: number[] = [];
      await Promise.all(
        range(20).map((n) => runInTransaction(() => add(`${n}`).then(() => order.push(n)))),
      );
      expect(order).toEqual(range(20));
    });
  });
});
