import { afterCommit, currentTransaction, runInTransaction } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, nextTurn } from '../../support/timing';

const boom = new Error('boom');

function recordHooks(log, prefix = '') {
  const transaction = currentTransaction()!;
  transaction.beforeCommit(() => log.push(`${prefix}before`));
  transaction.afterCompletion((outcome) => nextTurn().then(() => log.push(prefix + outcome)));
  transaction.afterCommit(() => log.push(`${prefix}commit`));
  transaction.afterRollback(() => log.push(`${prefix}rollback`));
}

describe.each(KINDS)('guarantee 11 on %s: hooks', (kind) => {
  const { open, stored } = useNotes(kind);

  it('runs beforeCommit inside the transaction, also one added by another', async () => {
    const { add } = await open();
    await runInTransaction(() => {
      const transaction = currentTransaction()!;
      transaction.beforeCommit(async () => {
        expect(currentTransaction()).toBe(transaction);
        await add('x');
        transaction.beforeCommit(() => void add('y'));
      });
    });
    expect(await stored()).toEqual(['x', 'y']);
  });

  it('lets beforeCommit veto', async () => {
    const { add } = await open();
    const log = [];
    const failed = runInTransaction(async () => {
      await add('x');
      currentTransaction()!.beforeCommit(() => Promise.reject(boom));
      recordHooks(log);
    });
    expect(await failureOf(failed)).toBe(boom);
    expect([log, await stored()]).toEqual([['rolled-back', 'rollback'], []]);
  });

  it('awaits after-hooks in order, outside, with the only connection free again', async () => {
    const { a, add, errors } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 1000 });
    const log: unknown[] = [];
    await runInTransaction(async () => {
      await add('x');
      await runInTransaction(() => recordHooks(log));
      afterCommit(async () => log.push(currentTransaction(), await a.count(Note)));
      log.push('body');
    });
    expect(log).toEqual(['body', 'before', 'committed', 'commit', undefined, 1]);
    expect(errors).toEqual([]);
  });

  it('sends what a hook throws to onError, and goes on', async () => {
    const { add, errors } = await open();
    const later = jest.fn();
    const value = await runInTransaction(async () => {
      await add('x');
      afterCommit(() => Promise.reject(boom));
      afterCommit(later);
      return 'done';
    });
    expect([value, errors, later.mock.calls]).toEqual(['done', [boom], [[]]]);
  });

  it('warns when onError is missing, or throws itself', async () => {
    const warned = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    for (const onError of [undefined, () => Promise.reject(new Error('worse'))]) {
      const { units, add } = await open({ onError });
      await runInTransaction(() => add('x').then(() => afterCommit(() => Promise.reject(boom))));
      await units.close();
    }
    const messages = warned.mock.calls.map(([error]) => (error as Error).message);
    warned.mockRestore();
    expect(messages).toEqual(['boom', 'boom', 'worse']);
  });

  it('drops the commit hooks of a rolled-back savepoint', async () => {
    const { add } = await open();
    const log = [];
    const nested = (fn) => runInTransaction(fn, { propagation: 'NESTED' });
    await runInTransaction(async () => {
      await nested(() => recordHooks(log, 'kept '));
      await failureOf(
        nested(async () => {
          await nested(() => add('x').then(() => recordHooks(log, 'undone ')));
          throw boom;
        }),
      );
    });
    expect(log).toEqual([
      ...['kept before', 'kept committed', 'kept commit'],
      ...['undone rolled-back', 'undone rollback'],
    ]);
  });

  it('drops the commit hooks of an attempt that is retried', async () => {
    const { add } = await open();
    const log = [];
    let attempt = 0;
    await runInTransaction(
      async () => {
        await add('x');
        recordHooks(log, `${++attempt} `);
        if (attempt === 1) throw Object.assign(new Error('conflict'), { code: '40001' });
      },
      { retry: { attempts: 2 } },
    );
    expect(log).toEqual(['1 rolled-back', '1 rollback', '2 before', '2 committed', '2 commit']);
  });
});

it('afterCommit runs its function at once where there is no transaction', () => {
  const hook = jest.fn();
  afterCommit(hook);
  expect(hook).toHaveBeenCalledTimes(1);
});
