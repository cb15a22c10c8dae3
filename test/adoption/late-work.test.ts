import { setTimeout } from 'node:timers';
import {
  currentTransaction,
  detached,
  openUnits,
  resourceLocal,
  runInTransaction,
  TransactionEndedError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate, nextTurn } from '../support/timing';
import { useWarnings } from './warnings';

const boom = new Error('boom');

/** Registers `work` inside `begin`, as a timer would be, and runs it when that has settled. */
async function late(begin: (register: () => void) => Promise<unknown>, work: () => unknown) {
  const over = gate();
  let result;
  await begin(() => void (result ??= over.then(work))).catch((error) => expect(error).toBe(boom));
  over.open();
  return result;
}

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored } = useNotes(kind);
  const warnings = useWarnings('TYPEORM_UNITS_LATE_WORK');

  const begins = {
    'a bare save()': (source, body) => {
      source.subscribers.splice(0, 1, { afterInsert: body });
      return source.manager.save(Note, { id: 'first' }).finally(() => source.subscribers.pop());
    },
    'a bare save() with transaction subscribers': (source, body) => {
      source.subscribers.splice(0, 1, { afterInsert: body, afterTransactionCommit() {} });
      return source.manager.save(Note, { id: 'first' }).finally(() => source.subscribers.pop());
    },
    'transaction()': (source, body) =>
      source.transaction((manager) => manager.insert(Note, { id: 'first' }).then(body)),
  };

  describe.each(Object.keys(begins))('work that outlives %s', (name) => {
    it('runs on its own after the commit', async () => {
      const { units, a, add } = await open();
      const source = units.dataSource();
      await late(
        (register) => begins[name](source, register),
        async () => {
          await add('inserted');
          await a.save(Note, { id: 'saved' });
          await source.query(`INSERT INTO note (id) VALUES ('sql')`);
          await failureOf(
            source.transaction((m) => add('undone', m).then(() => Promise.reject(boom))),
          );
          expect(await a.count(Note)).toBe(4);
        },
      );
      expect([await stored(), warnings]).toEqual([['first', 'inserted', 'saved', 'sql'], []]);
    });

    it('is refused after a rollback, with a warning', async () => {
      const { units, add } = await open({ lateWork: 'run' });
      const failing = (register) =>
        begins[name](units.dataSource(), () => (register(), Promise.reject(boom)));
      expect(await failureOf(late(failing, () => add('late')))).toBeInstanceOf(
        TransactionEndedError,
      );
      expect(await stored()).toEqual([]);
    });
  });

  it("runs after a transaction of ours with lateWork: 'run', but not from a savepoint that was undone", async () => {
    const { add } = await open({ lateWork: 'run' });
    await late(runInTransaction, () => add('late'));
    const inUndone = (register) =>
      runInTransaction(() =>
        failureOf(
          runInTransaction(() => (register(), Promise.reject(boom)), { propagation: 'NESTED' }),
        ),
      );
    expect(await failureOf(late(inUndone, () => add('undone')))).toBeInstanceOf(
      TransactionEndedError,
    );
    expect(await stored()).toEqual(['late']);
  });

  it('is still refused by default where transaction() is only a savepoint of ours', async () => {
    const { units, add } = await open();
    const nested = (register) =>
      runInTransaction(() => units.dataSource().transaction(async () => register()));
    expect(await failureOf(late(nested, () => add('late')))).toBeInstanceOf(TransactionEndedError);
  });

  it.each([true, false])(
    'waits for a commit that is under way (it succeeds: %s)',
    async (commits) => {
      const committing = gate();
      const strategy = {
        async commit(branches) {
          committing.open();
          await nextTurn();
          if (!commits) throw boom;
          await resourceLocal.commit(branches);
        },
      };
      const { units, a, add } = await open({ strategy });
      const source = units.dataSource();
      let results;
      const work = () => [
        add('a'),
        a.save(Note, { id: 'b' }),
        source.query(`INSERT INTO note (id) VALUES ('c')`),
      ];
      await source
        .transaction(() =>
          add('first').then(
            () => void (results = committing.then(() => Promise.allSettled(work()))),
          ),
        )
        .catch((error) => expect(error).toBe(boom));
      const codes = (await results).map(({ reason }) => reason?.code);
      expect(codes).toEqual(Array(3).fill(commits ? undefined : 'TRANSACTION_ENDED'));
      expect(await stored()).toEqual(commits ? ['a', 'b', 'c', 'first'] : []);
    },
  );

  it('detached() keeps a timer out of the transaction that it was made in', async () => {
    const { add } = await open({ unit: { poolSize: 1 } });
    const fired = gate<unknown>();
    await failureOf(
      runInTransaction(async () => {
        await add('undone');
        const started = gate();
        setTimeout(detached(() => (started.open(), fired.open(add('timer')))));
        await started;
        throw boom;
      }),
    );
    await fired;
    expect(await stored()).toEqual(['timer']);
  });

  it("detached() keeps a queue's job out of the transaction of whoever runs it", async () => {
    const { units, add } = await open();
    let queued;
    const job = detached(function (this: any, id: string) {
      expect([this.name, currentTransaction()]).toEqual(['queue', undefined]);
      return add(id, this.runner.manager).finally(() => this.runner.release());
    });
    const work = async () => {
      queued = job.call({ name: 'queue', runner: units.dataSource().createQueryRunner() }, 'job');
      throw boom;
    };
    await failureOf(runInTransaction(work));
    await queued;
    expect(await stored()).toEqual(['job']);
  });
});

it("on SQLite, a subscriber's timer may use the event's manager, as in TypeORM", async () => {
  const units = await openUnits({
    units: {
      main: { type: 'better-sqlite3', database: ':memory:', entities: [Note], synchronize: true },
    },
  });
  const [source, over] = [units.dataSource(), gate()];
  let result;
  source.subscribers.push({
    afterInsert: ({ manager }) =>
      void (result ??= over.then(() => manager.save(Note, { id: 'late' }))),
  });
  await source.manager.save(Note, { id: 'first' });
  over.open();
  await result;
  expect(await source.manager.count(Note)).toBe(2);
});

describe('a refusal of late work', () => {
  const { open } = useNotes('sqlite');
  const warnings = useWarnings('TYPEORM_UNITS_LATE_WORK');

  it('warns once for each call site, and names detached()', async () => {
    const { a } = await open();
    const first = async () => void (await a.query('SELECT 1'));
    const second = async () => void (await a.findOneBy(Note, { id: 'x' }));
    const third = async () => void (await a.save(Note, { id: 'x' }));
    const undone = (register) => runInTransaction(() => (register(), Promise.reject(boom)));
    for (const work of [first, first, second, first, second]) {
      expect((await failureOf(late(runInTransaction, work))).message).toContain('detached()');
    }
    await failureOf(late(undone, third));
    expect(warnings).toEqual(
      [/has ended/, /has ended/, /rolled back/].map(({ source }) =>
        expect.stringMatching(new RegExp(`${source}.*detached\\(\\).*late-work\\.test\\.ts:\\d+`)),
      ),
    );
  });
});
