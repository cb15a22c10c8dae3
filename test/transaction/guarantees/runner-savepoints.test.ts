import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

describe.each(KINDS)(
  "guarantee 7 on %s: a runner's savepoint ends around a NESTED call",
  (kind) => {
    const { open, stored } = useNotes(kind);

    async function run(end: 'commitTransaction' | 'rollbackTransaction', writes: boolean) {
      const { units, a, add } = await open({ waitTimeoutMs: 2000 });
      const [inside, ending] = [gate(), gate()];
      return runInTransaction(async () => {
        const runner = units.dataSource().createQueryRunner();
        await runner.startTransaction();
        await add('runner', runner.manager);
        const nested = a.transaction(async () => {
          await a.count(Note);
          inside.open();
          await ending;
          await (writes ? add('nested') : a.count(Note));
        });
        await inside;
        const ended = runner[end]();
        ending.open();
        await Promise.all([nested, ended]).finally(() => runner.release());
      });
    }

    it('lets that call finish before it is released', async () => {
      await run('commitTransaction', true);
      expect(await stored()).toEqual(['nested', 'runner']);
    });

    it('lets that call finish before it is rolled back', async () => {
      await run('rollbackTransaction', false);
      expect(await stored()).toEqual([]);
    });

    it("commits nothing if its rollback has undone that call's write", async () => {
      const error = await failureOf(run('rollbackTransaction', true));
      expect(error).toBeInstanceOf(TransactionRolledBackError);
      expect(await stored()).toEqual([]);
    });
  },
);
