import { TransactionStateError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

describe.each(KINDS)('BEGIN as SQL outside a transaction, on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  it('is refused where no query runner keeps the connection for what follows', async () => {
    const { units, a, add } = await open();
    for (const sender of [a, units.dataSource()]) {
      const byHand = async () => {
        await sender.query('BEGIN');
        await add('x');
        await sender.query('ROLLBACK');
      };
      expect(await failureOf(byHand())).toBeInstanceOf(TransactionStateError);
      expect(await stored()).toEqual([]);
    }
  });

  it("is served on a query runner's manager", async () => {
    const { units, add } = await open();
    const { manager } = units.dataSource().createQueryRunner();
    await manager.query('BEGIN');
    await add('x', manager);
    await manager.query('COMMIT');
    await manager.release();
    expect(await stored()).toEqual(['x']);
  });
});
