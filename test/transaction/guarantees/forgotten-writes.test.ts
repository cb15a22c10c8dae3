import { EventSubscriber } from 'typeorm';
import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate, nextTurn } from '../../support/timing';

const boom = new Error('boom');

describe.each(KINDS)("guarantee 5 on %s: a joined call's save is refused late", (kind) => {
  const { open, stored } = useNotes(kind);

  async function run(joined: (save: () => Promise<unknown>) => Promise<unknown>) {
    const returned = gate();
    @EventSubscriber()
    class Refuses {
      beforeInsert = ({ entity }) => entity.id === 'bad' && returned.then(refuse);
    }
    const refuse = () => nextTurn().then(() => Promise.reject(boom));
    const { a, add } = await open({ unit: { subscribers: [Refuses] } });
    return runInTransaction(async () => {
      await add('x');
      void runInTransaction(() => joined(() => a.save(Note, { id: 'bad' })));
      returned.open();
    });
  }

  it('rolls back if that call has returned without it', async () => {
    const error = await failureOf(run(async (save) => void save().catch(() => {})));
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(error.cause).toBe(boom);
    expect(await stored()).toEqual([]);
  });

  it('commits if that call is still there to catch it', async () => {
    await run((save) => failureOf(save()));
    expect(await stored()).toEqual(['x']);
  });
});
