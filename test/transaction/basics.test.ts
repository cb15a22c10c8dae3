import { currentTransaction, runInTransaction, Transactional } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

describe.each(KINDS)('a transaction on %s', (kind) => {
  const { open, stored } = useNotes(kind);
  const boom = new Error('boom');

  it('rolls back both units when its body throws, and rethrows the same error', async () => {
    const { a, b } = await open();
    const failed = runInTransaction(async () => {
      await a.save(Note, { id: 'x' });
      await b.save(Note, { id: 'y' });
      throw boom;
    });
    expect(await failureOf(failed)).toBe(boom);
    expect([await stored('a'), await stored('b')]).toEqual([[], []]);
  });

  it('commits one entity to the two units that map it', async () => {
    const { a, b } = await open();
    const value = await runInTransaction(async () => {
      await a.save(Note, { id: 'x' });
      await b.save(Note, { id: 'y' });
      expect(await stored('a')).toEqual([]);
      return 42;
    });
    expect(value).toBe(42);
    expect([await stored('a'), await stored('b')]).toEqual([['x'], ['y']]);
  });

  it('spans nested calls and calls to this', async () => {
    const { add } = await open();
    const seen = new Set();
    class Service {
      @Transactional()
      async outer(fail: boolean) {
        seen.add(currentTransaction());
        await this.inner(`inner ${fail}`);
        if (fail) throw boom;
      }

      @Transactional()
      async inner(id: string) {
        seen.add(currentTransaction());
        await add(id);
      }
    }
    await failureOf(new Service().outer(true));
    await new Service().outer(false);
    expect(await stored()).toEqual(['inner false']);
    expect(seen.size).toBe(2);
  });

  it('undoes only the savepoint of a NESTED call that fails', async () => {
    const { add } = await open();
    await runInTransaction(async () => {
      await add('before');
      const nested = async () => {
        await add('inside');
        await add('before');
      };
      await failureOf(runInTransaction(nested, { propagation: 'NESTED' }));
      await add('after');
    });
    expect(await stored()).toEqual(['after', 'before']);
  });

  it('takes no connection from a unit that it does not touch', async () => {
    const { units, add } = await open();
    const logged = jest.spyOn(units.dataSource('b').logger, 'logQuery');
    await runInTransaction(() => add('x'));
    expect(logged).not.toHaveBeenCalled();
  });
});

describe.each(KINDS)('jta with a decider on %s', (kind) => {
  const { open, stored } = useNotes(kind, 'postgres');

  if (kind === 'mariadb') {
    it('is refused, since MariaDB takes no part in jta', async () => {
      const error = await failureOf(open({ strategy: 'jta' }));
      expect(error.message).toMatch(/'a' cannot take part in 'jta'/);
      const { add, a, b } = await open();
      const both = () => add('x', a).then(() => add('y', b));
      const late = await failureOf(runInTransaction(both, { strategy: 'jta' }));
      expect(late.message).toMatch(/'a' cannot take part in 'jta'/);
      expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    });
    return;
  }

  it('commits in both units', async () => {
    const { add, a, b, errors } = await open({ strategy: 'jta' });
    await runInTransaction(() => Promise.all([add('x', a), add('y', b)]));
    expect([await stored('a'), await stored('b'), errors]).toEqual([['x'], ['y'], []]);
  });
});
