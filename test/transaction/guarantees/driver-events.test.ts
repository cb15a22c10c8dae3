// A socket's events come in the context in which it was opened, whoever has the connection now.
import { finished } from 'node:stream/promises';
import { runInTransaction } from 'typeorm-units';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

const boom = new Error('boom');

describe('guarantee 1 on postgres: listeners of the driver', () => {
  const { open, stored } = useNotes('postgres');

  it("a stream's listeners write in the stream's transaction", async () => {
    const { a, b, add } = await open();
    await add('x');
    const copy = async () => {
      const writes: Promise<unknown>[] = [];
      const stream = await a.createQueryBuilder(Note, 'n').select('id').stream();
      stream.on('data', ({ id }: any) => writes.push(add(`copy of ${id}`), add(id, b)));
      stream.on('end', () => writes.push(add('end')));
      await finished(stream);
      expect(await Promise.all(writes)).toHaveLength(3);
      throw boom;
    };
    expect(await failureOf(runInTransaction(copy))).toBe(boom);
    expect([await stored('a'), await stored('b')]).toEqual([['x'], []]);
  });

  it('a connection does not remember the transaction for which it was opened', async () => {
    const { units, a, add } = await open();
    const occupant = units.dataSource().createQueryRunner();
    await occupant.connect();
    await failureOf(runInTransaction(() => add('undone').then(() => Promise.reject(boom))));

    const listener = units.dataSource().createQueryRunner();
    const heard = gate<unknown>();
    const client = await listener.connect();
    client.once('notification', () => heard.open(runInTransaction(() => add('heard'))));
    await listener.query('LISTEN news');
    await a.query('NOTIFY news');
    await heard.finally(() => Promise.all([listener.release(), occupant.release()]));
    expect(await stored()).toEqual(['heard']);
  });
});
