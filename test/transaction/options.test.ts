import { QueryFailedError } from 'typeorm';
import {
  classifyError,
  currentTransaction,
  runInTransaction,
  TransactionEndedError,
  TransactionStateError,
  TransactionTimeoutError,
} from 'typeorm-units';
import { KINDS, SERVER_KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

const boom = new Error('boom');
const conflict = () => Object.assign(new Error('conflict'), { code: '40001' });
const never = () => new Promise(() => {});

describe.each(KINDS)('on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  describe('propagation', () => {
    it.each([
      ['REQUIRED', 'new', 'same', []],
      ['NESTED', 'new', 'same', []],
      ['SUPPORTS', 'none', 'same', []],
      ['MANDATORY', 'refused', 'same', []],
      ['REQUIRES_NEW', 'new', 'new', ['inside']],
      ['NOT_SUPPORTED', 'none', 'none', ['inside']],
      ['NEVER', 'none', 'refused', []],
    ] as const)('%s: %s alone, %s in another', async (propagation, alone, inside, survivors) => {
      const { a, b, add } = await open();
      async function call(id, manager) {
        const outer = currentTransaction();
        const body = async () => {
          await add(id, manager);
          const inner = currentTransaction();
          return !inner ? 'none' : inner === outer ? 'same' : 'new';
        };
        return runInTransaction(body, { propagation }).catch((error) => {
          expect(error).toBeInstanceOf(TransactionStateError);
          return 'refused';
        });
      }
      expect(await call('alone', a)).toBe(alone);
      const failed = runInTransaction(async () => {
        await add('outer', a);
        expect(await call('inside', b)).toBe(inside);
        throw boom;
      });
      expect(await failureOf(failed)).toBe(boom);
      expect(await stored('a')).toEqual(alone === 'refused' ? [] : ['alone']);
      expect(await stored('b')).toEqual(survivors);
    });
  });

  describe('isolation', () => {
    it('refuses to join a declared weaker level, before the body runs', async () => {
      const body = jest.fn();
      const join = () => runInTransaction(body, { isolation: 'SERIALIZABLE' });
      const error = await failureOf(runInTransaction(join, { isolation: 'READ COMMITTED' }));
      expect(error).toBeInstanceOf(TransactionStateError);
      expect(body).not.toHaveBeenCalled();
    });

    it('judges a running transaction by the level that its database gives', async () => {
      const { add } = await open();
      const joined = runInTransaction(async () => {
        await add('x');
        await runInTransaction(() => {}, { isolation: 'READ COMMITTED' });
        await runInTransaction(() => {}, { isolation: 'SERIALIZABLE' });
      });
      const level = kind === 'mariadb' ? 'REPEATABLE READ' : 'READ COMMITTED';
      if (kind === 'sqlite') await joined;
      else expect((await failureOf(joined)).message).toMatch(RegExp(`SERIALIZABLE.*at ${level}`));
      expect(await stored()).toEqual(kind === 'sqlite' ? ['x'] : []);
    });
  });

  describe('readOnly', () => {
    it('is enforced by the database, and ends with the transaction', async () => {
      const { a, add } = await open({ unit: { poolSize: 1 } });
      const body = () => a.find(Note).then(() => add('x'));
      const error = await failureOf(runInTransaction(body, { readOnly: true }));
      expect(error).toBeInstanceOf(QueryFailedError);
      expect(error.message).toMatch(/read.?only/i);
      await runInTransaction(() => add('y'));
      expect(await stored()).toEqual(['y']);
    });

    it('holds for a call that joins or has no transaction, and for that call alone', async () => {
      const { a, add } = await open();
      await runInTransaction(async () => {
        await runInTransaction(() => a.find(Note), { readOnly: true });
        await add('x');
      });
      const write = (propagation) =>
        runInTransaction(() => a.save(Note, { id: 'y' }), { readOnly: true, propagation });
      for (const call of [
        () => runInTransaction(() => write('REQUIRED')),
        () => write('SUPPORTS'),
      ]) {
        expect(await failureOf(call())).toBeInstanceOf(TransactionStateError);
      }
      expect(await stored()).toEqual(['x']);
    });
  });

  describe('timeoutMs', () => {
    it('rejects a body that hangs, aborts the signal and frees the connection', async () => {
      const { add } = await open({ unit: { poolSize: 1 } });
      const late = gate();
      let signal, straggler;
      const body = async () => {
        ({ signal } = currentTransaction()!);
        straggler = late.then(() => add('late'));
        await add('x');
        await never();
      };
      const error = await failureOf(runInTransaction(body, { timeoutMs: 100 }));
      expect(error).toBeInstanceOf(TransactionTimeoutError);
      expect(signal.reason).toBe(error);
      late.open();
      expect(await failureOf(straggler)).toBeInstanceOf(TransactionEndedError);
      await add('y');
      expect(await stored()).toEqual(['y']);
    });

    it('does not commit after a body that kept the timer from firing', async () => {
      const { add } = await open();
      const body = async () => {
        await add('x');
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
      };
      const error = await failureOf(runInTransaction(body, { timeoutMs: 100 }));
      expect(error).toBeInstanceOf(TransactionTimeoutError);
      expect(await stored()).toEqual([]);
    });

    it('covers a beforeCommit hook, a joined call and a savepoint', async () => {
      const { add } = await open();
      const hangs = (id, propagation) =>
        runInTransaction(() => add(id).then(never), { propagation, timeoutMs: 50 });
      const hook = () => add('hook').then(() => currentTransaction()!.beforeCommit(never));
      for (const call of [
        () => runInTransaction(hook, { timeoutMs: 50 }),
        () => runInTransaction(() => hangs('joined', 'REQUIRED')),
      ]) {
        expect(await failureOf(call())).toBeInstanceOf(TransactionTimeoutError);
      }
      await runInTransaction(async () => {
        await add('before');
        expect(await failureOf(hangs('nested', 'NESTED'))).toBeInstanceOf(TransactionTimeoutError);
        await add('after');
      });
      expect(await stored()).toEqual(['after', 'before']);
    });

    it('covers all attempts together', async () => {
      const { add } = await open();
      const body = () => add('x').then(() => Promise.reject(conflict()));
      const retry = { attempts: 3, delayMs: 600_000, maxDelayMs: 600_000 };
      const error = await failureOf(runInTransaction(body, { retry, timeoutMs: 100 }));
      expect(error).toBeInstanceOf(TransactionTimeoutError);
    });
  });

  describe('retry', () => {
    it.each([
      ['gives up after its attempts', { retry: { attempts: 3 } }, conflict(), 3],
      [
        'sees through a wrapper',
        { retry: { attempts: 2 } },
        new Error('', { cause: conflict() }),
        2,
      ],
      ['leaves other errors alone', { retry: { attempts: 3 } }, boom, 1],
      ['is off by default', {}, conflict(), 1],
    ])('%s', async (_, options, error, runs) => {
      const { add } = await open();
      const body = jest.fn(() => add('x').then(() => Promise.reject(error)));
      expect(await failureOf(runInTransaction(body, options))).toBe(error);
      expect([body.mock.calls.length, await stored()]).toEqual([runs, []]);
    });

    it("is the owner's alone", async () => {
      const { add } = await open();
      const body = jest.fn(() => add('x').then(() => Promise.reject(conflict())));
      await failureOf(runInTransaction(() => runInTransaction(body, { retry: { attempts: 3 } })));
      expect(body).toHaveBeenCalledTimes(1);
    });
  });

  it('units refuses a statement on any other, in the calls that join too', async () => {
    const { b, add } = await open();
    const both = () => add('x').then(() => runInTransaction(() => add('y', b), { units: ['b'] }));
    const error = await failureOf(runInTransaction(both, { units: ['a'], name: 'Orders.place' }));
    expect(error).toBeInstanceOf(TransactionStateError);
    expect(error.message).toMatch(/'Orders.place' may use 'a'.*unit 'b'/);
    expect([await stored('a'), await stored('b')]).toEqual([[], []]);
  });

  it('noRollbackFor commits and rethrows, unless the commit fails', async () => {
    const { add } = await open();
    class Declined extends Error {}
    const declined = new (class extends Declined {})();
    const options = { noRollbackFor: [Declined] };
    const decline = (id) =>
      runInTransaction(() => add(id).finally(() => Promise.reject(declined)), options);
    expect(await failureOf(decline('owner'))).toBe(declined);
    await runInTransaction(() => failureOf(decline('joined')));
    expect((await failureOf(decline('owner'))).code).toBe('TRANSACTION_ROLLED_BACK');
    expect(await stored()).toEqual(['joined', 'owner']);
  });

  it('classifyError names the constraint that failed', async () => {
    const { a, add } = await open();
    await add('x');
    await a.query(
      'CREATE TABLE part (id int NOT NULL UNIQUE CHECK (id > 0), note varchar(200), ' +
        'FOREIGN KEY (note) REFERENCES note (id) ON DELETE RESTRICT)',
    );
    await a.query(`INSERT INTO part VALUES (1, 'x')`);
    const kinds = {
      [`INSERT INTO note (id) VALUES ('x')`]: 'unique',
      [`INSERT INTO part VALUES (1, 'x')`]: 'unique',
      [`INSERT INTO part VALUES (2, 'y')`]: 'foreign-key',
      [`DELETE FROM note`]: 'foreign-key',
      [`INSERT INTO part VALUES (NULL, 'x')`]: 'not-null',
      [`INSERT INTO part VALUES (-1, 'x')`]: 'check',
      [`SELEKT`]: undefined,
    };
    for (const [sql, expected] of Object.entries(kinds)) {
      expect([sql, classifyError(await failureOf(a.query(sql)))]).toEqual([sql, expected]);
    }
    expect([boom, null, 'text'].map(classifyError)).toEqual([undefined, undefined, undefined]);
  });
});

describe('on postgres', () => {
  const { open } = useNotes('postgres');
  const levelOf = async (manager) =>
    (await manager.query('SHOW transaction_isolation'))[0].transaction_isolation;

  it('begins at the level asked for, by its owner, a joined call or the unit', async () => {
    const { a } = await open({ unit: { isolationLevel: 'repeatable_read' } });
    const at = (isolation?) => runInTransaction(() => levelOf(a), { isolation });
    expect(await at()).toBe('repeatable read');
    expect(await at('read_committed')).toBe('read committed');
    expect(await runInTransaction(() => at('SERIALIZABLE'))).toBe('serializable');
    expect(await runInTransaction(() => at('READ COMMITTED'))).toBe('repeatable read');
  });
});

describe.each(SERVER_KINDS)('on the server of %s', (kind) => {
  const { open, stored, databases } = useNotes(kind);
  const [sleep, sleeping] = {
    postgres: [
      'SELECT pg_sleep(600)',
      `SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`,
    ],
    mariadb: [
      'SELECT SLEEP(600)',
      `SELECT 1 FROM information_schema.PROCESSLIST WHERE state = 'User sleep' AND db = DATABASE()`,
    ],
  }[kind];

  it('cancels the running statement on a timeout, a failure, or the end of a savepoint', async () => {
    const { a, add } = await open({ unit: { poolSize: 1 } });
    const slow = () => a.query(sleep);
    const error = await failureOf(runInTransaction(slow, { timeoutMs: 100 }));
    expect(error).toBeInstanceOf(TransactionTimeoutError);
    const racing = () => add('x').then(() => Promise.all([slow(), Promise.reject(boom)]));
    expect(await failureOf(runInTransaction(racing))).toBe(boom);
    await runInTransaction(async () => {
      await failureOf(runInTransaction(slow, { propagation: 'NESTED', timeoutMs: 100 }));
      await add('y');
    });
    expect([await databases.a.query(sleeping), await stored()]).toEqual([[], ['y']]);
  });

  it('retries a real deadlock, even one that the body has caught', async () => {
    const { a, add } = await open();
    await Promise.all([add('x'), add('y')]);
    const locked = { x: gate(), y: gate() };
    const kinds: unknown[] = [];
    const cross = (first, second) =>
      runInTransaction(
        async () => {
          if (kind === 'postgres') await a.query(`SET LOCAL deadlock_timeout = '50ms'`);
          await a.increment(Note, { id: first }, 'count', 1);
          locked[first].open();
          await locked[second];
          await a.increment(Note, { id: second }, 'count', 1).catch((error) => {
            kinds.push(classifyError(error));
          });
        },
        { retry: { attempts: 10 } },
      );
    await Promise.all([cross('x', 'y'), cross('y', 'x')]);
    expect(new Set(kinds)).toEqual(new Set(['deadlock']));
    expect(await a.countBy(Note, { count: 2 })).toBe(2);
  });
});
