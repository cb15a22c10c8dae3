import { runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';

describe.each(KINDS)("TypeORM's query cache on %s", (kind) => {
  const { open } = useNotes(kind);

  it('is read by a read-only call, which stores nothing in it', async () => {
    const { a, add } = await open({ unit: { cache: true, synchronize: true } });
    const count = async () => (await a.find(Note, { cache: 60_000 })).length;
    const readOnly = () => runInTransaction(count, { readOnly: true });
    expect([await readOnly(), await runInTransaction(readOnly)]).toEqual([0, 0]);
    await add('x');
    expect(await runInTransaction(count)).toBe(1);
    await add('y');
    expect(await readOnly()).toBe(1);
  });
});
