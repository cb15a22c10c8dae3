import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import { useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const nested = (body) => runInTransaction(body, { propagation: 'NESTED' });

describe('guarantee 7 on postgres: a savepoint that could not be made', () => {
  const { open, stored } = useNotes('postgres');

  it("is not mistaken for its sibling's, whose work would be lost unnoticed", async () => {
    const { units, add } = await open();
    const outcome = runInTransaction(async () => {
      await nested(async () => {
        await add('kept');
        // This fails the RELEASE and SAVEPOINT that travel with the next statement, as a cancel may.
        const runner = units.dataSource().createQueryRunner();
        await failureOf((await runner.connect()).query('SELECT 1/0'));
        await runner.release();
      });
      await failureOf(nested(() => add('undone')));
    });
    expect(await failureOf(outcome)).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual([]);
  });
});
