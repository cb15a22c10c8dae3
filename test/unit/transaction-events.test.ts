// Subscribers gather work by query runner, or in its `data`, and act on it after the commit.
import { EventSubscriber } from 'typeorm';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';

describe.each(KINDS)("the runner in the events of TypeORM's own transactions, on %s", (kind) => {
  const { open, stored } = useNotes(kind);
  const note = () => ({ id: 'x' });
  const ways = {
    'save()': (source) => source.manager.save(Note, note(), { data: { user: 'ann' } }),
    'transaction()': (source) =>
      source.transaction((manager) => {
        manager.queryRunner.data = { user: 'ann' };
        return manager.save(Note, note());
      }),
    'startTransaction()': async (source) => {
      const runner = source.createQueryRunner();
      runner.data = { user: 'ann' };
      await runner.startTransaction();
      await runner.manager.save(Note, note());
      await runner.commitTransaction();
      await runner.release();
    },
  };

  it.each(Object.keys(ways))('is the one that did the work of %s', async (way) => {
    const inserted = new Map();
    @EventSubscriber()
    class Outbox {
      afterInsert({ queryRunner, entity }) {
        inserted.set(queryRunner, entity.id);
        queryRunner.data.noted = entity.id;
      }
      async afterTransactionCommit({ queryRunner }) {
        const { user, noted } = queryRunner.data;
        const id = `${user} ${noted} ${inserted.get(queryRunner)}`;
        await queryRunner.query(`INSERT INTO note (id) VALUES ('${id}')`);
      }
    }
    const unit = { subscribers: [Outbox], poolSize: 1 };
    const { units, errors } = await open({ unit, waitTimeoutMs: 2000 });
    await ways[way](units.dataSource());
    expect([errors, await stored()]).toEqual([[], ['ann x x', 'x']]);
  });
});
