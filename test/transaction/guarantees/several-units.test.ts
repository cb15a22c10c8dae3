import { QueryFailedError } from 'typeorm';
import {
  classifyError,
  currentTransaction,
  PartialCommitError,
  resourceLocal,
  runInTransaction,
  TransactionStateError,
} from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const boom = new Error('boom');

describe.each(KINDS)('guarantee 12 on %s: resource-local with several units', (kind) => {
  const { open, stored } = useNotes(kind);

  it.each(['a', 'b'])('commits nothing when a deferred constraint fails in %s', async (name) => {
    const { units, a, b, add } = await open();
    // MariaDB has no deferred constraints: there the statement itself fails, to the same effect.
    const deferred = kind === 'mariadb' ? '' : 'DEFERRABLE INITIALLY DEFERRED';
    await units
      .manager(name)
      .query(`CREATE TABLE tag (note varchar(200) REFERENCES note (id) ${deferred})`);
    const tag = (id) =>
      runInTransaction(async () => {
        await add('x', a);
        await add('x', b);
        await units.manager(name).query(`INSERT INTO tag VALUES ('${id}')`);
      });
    const error = await failureOf(tag('missing'));
    expect(error).toBeInstanceOf(QueryFailedError);
    expect(classifyError(error)).toBe('foreign-key');
    expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    await tag('x');
    expect([await stored('a'), await stored('b')]).toEqual([['x'], ['x']]);
  });

  it('commits in order of enlistment', async () => {
    const { units, a, b, add } = await open();
    const order: string[] = [];
    for (const name of ['a', 'b']) {
      jest.spyOn(units.dataSource(name).logger, 'logQuery').mockImplementation((sql) => {
        if (sql === 'COMMIT') order.push(name);
      });
    }
    await runInTransaction(() => add('x', b).then(() => add('x', a)));
    expect(order).toEqual(['b', 'a']);
  });

  describe('with a strategy of the user', () => {
    async function commitWith(commit) {
      const { a, b, add, errors } = await open({ strategy: { commit } });
      const told: string[] = [];
      const [result] = await Promise.allSettled([
        runInTransaction(async () => {
          currentTransaction()!.afterCompletion((outcome) => told.push(outcome));
          currentTransaction()!.afterCommit(() => told.push('afterCommit'));
          await add('x', a);
          await add('x', b);
        }),
      ]);
      const rows = [await stored('a'), await stored('b')];
      return { error: (result as any).reason, told, rows, errors };
    }

    it('reports a failure after the first commit as partial', async () => {
      const { error, told, rows } = await commitWith(async ([first]) => {
        await first.commit();
        throw boom;
      });
      expect(error).toBeInstanceOf(PartialCommitError);
      expect(error).toMatchObject({ committed: ['a'], rolledBack: ['b'], cause: boom });
      expect([told, rows]).toEqual([['partial'], [['x'], []]]);
    });

    it('does not believe one that returns without committing', async () => {
      const { error, told, rows } = await commitWith(() => {});
      expect(error).toBeInstanceOf(TransactionStateError);
      expect([told, rows]).toEqual([['rolled-back'], [[], []]]);
    });

    it('does not believe one that throws after committing', async () => {
      const { error, told, rows, errors } = await commitWith(async (branches) => {
        await resourceLocal.commit(branches);
        throw boom;
      });
      expect([error, errors]).toEqual([undefined, [boom]]);
      expect([told, rows]).toEqual([
        ['committed', 'afterCommit'],
        [['x'], ['x']],
      ]);
    });

    it('waits for a commit that it left running', async () => {
      const { error, rows } = await commitWith(([first]) => {
        void first.commit();
        throw boom;
      });
      expect([error.committed, rows]).toEqual([['a'], [['x'], []]]);
    });
  });
});
