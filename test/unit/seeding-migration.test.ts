import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const boom = new Error('boom');

describe.each(KINDS)("a migration that uses its data source's repositories, on %s", (kind) => {
  const { open, stored } = useNotes(kind);

  it("writes in the migration's transaction", async () => {
    class Seeds1700000000000 {
      up = () => source.getRepository(Note).save({ id: 'seed' });
      down = () =>
        source
          .getRepository(Note)
          .delete('seed')
          .then(() => Promise.reject(boom));
    }
    const unit = { migrations: [Seeds1700000000000] };
    const source = (await open({ unit, waitTimeoutMs: 2000 })).units.dataSource();
    await source.runMigrations();
    expect(await failureOf(source.undoLastMigration())).toBe(boom);
    expect(await stored()).toEqual(['seed']);
  });

  it('may commit that transaction and begin another', async () => {
    class Splits1700000000000 {
      async up(runner) {
        await runner.commitTransaction();
        await runner.query(`INSERT INTO note (id) VALUES ('between')`);
        await runner.startTransaction();
        await source.getRepository(Note).save({ id: 'undone' });
        throw boom;
      }
    }
    const unit = { migrations: [Splits1700000000000] };
    const source = (await open({ unit, waitTimeoutMs: 2000 })).units.dataSource();
    expect(await failureOf(source.runMigrations())).toBe(boom);
    expect(await stored()).toEqual(['between']);
  });
});
