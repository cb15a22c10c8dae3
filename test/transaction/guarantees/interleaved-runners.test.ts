import { runInTransaction } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';

describe.each(KINDS)('guarantee 7 on %s: a query runner for each of two units', (kind) => {
  const { open, stored } = useNotes(kind);

  it.each([
    ['commitTransaction', 'commitTransaction', [['x'], ['x']]],
    ['rollbackTransaction', 'commitTransaction', [[], ['x']]],
    ['commitTransaction', 'rollbackTransaction', [['x'], []]],
  ])('may end in the order in which they began: %s, %s', async (endA, endB, rows) => {
    const { units, add } = await open();
    await runInTransaction(async () => {
      const runners = ['a', 'b'].map((name) => units.dataSource(name).createQueryRunner());
      for (const runner of runners) await runner.startTransaction();
      for (const runner of runners) await add('x', runner.manager);
      await runners[0][endA]();
      await runners[1][endB]();
      for (const runner of runners) await runner.release();
    });
    expect([await stored('a'), await stored('b')]).toEqual(rows);
  });
});
