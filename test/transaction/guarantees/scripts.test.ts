import { OutcomeUnknownError, runInTransaction } from 'typeorm-units';
import { useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

describe('guarantee 2 on postgres: a script that rolls back and begins again', () => {
  const { open, stored } = useNotes('postgres');

  it('is not taken for the transaction that it ended', async () => {
    const { a, add } = await open();
    const body = () => add('x').then(() => a.query('SELECT 1; ROLLBACK; BEGIN'));
    expect(await failureOf(runInTransaction(body))).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual([]);
  });
});
