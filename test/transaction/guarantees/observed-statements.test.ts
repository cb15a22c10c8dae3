import { EventSubscriber } from 'typeorm';
import { TransactionEndedError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

describe.each(KINDS)('guarantee 4 on %s: a statement that beforeQuery holds up', (kind) => {
  const { open, stored } = useNotes(kind);

  it("ends with the runner's transaction in which it was sent", async () => {
    const rolledBack = gate();
    @EventSubscriber()
    class Slow {
      beforeQuery = ({ query }) => query.startsWith('INSERT') && rolledBack;
    }
    const { units } = await open({ unit: { subscribers: [Slow] } });
    const runner = units.dataSource().createQueryRunner();
    await runner.startTransaction();
    const sent = runner.query(`INSERT INTO note (id) VALUES ('x')`);
    await runner.rollbackTransaction();
    rolledBack.open();
    const error = await failureOf(sent).finally(() => runner.release());
    expect(error).toBeInstanceOf(TransactionEndedError);
    expect(await stored()).toEqual([]);
  });
});
