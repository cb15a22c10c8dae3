import { DataSource } from 'typeorm';
import {
  openUnits,
  runInTransaction,
  TransactionEndedError,
  TransactionStateError,
  WaitTimeoutError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

describe.each(KINDS)("the application's DataSource after close(), on %s", (kind) => {
  const { config, stored } = useNotes(kind);
  let source: DataSource;
  const add = async (id: string) => source.manager.insert(Note, { id });
  const open = () => openUnits({ units: { a: source }, waitTimeoutMs: 300 });

  beforeEach(async () => {
    source = await new DataSource((await config()).units.a as any).initialize();
  });
  afterEach(() => source.destroy());

  it('refuses the rest of a body that close() has rolled back', async () => {
    const units = await open();
    const [started, closed] = [gate(), gate()];
    let rest;
    const outcome = failureOf(
      runInTransaction(async () => {
        await add('debit');
        started.open();
        await (rest = closed.then(() => add('credit')));
      }),
    );
    await started;
    await units.close();
    expect(await outcome).toBeInstanceOf(WaitTimeoutError);
    closed.open();
    expect(await failureOf(rest)).toBeInstanceOf(TransactionEndedError);
    expect(await stored()).toEqual([]);
  });

  it('refuses a transaction that had yet to touch it, and serves all else', async () => {
    const units = await open();
    const closed = gate();
    const late = runInTransaction(() => closed.then(() => add('late')));
    await units.close();
    closed.open();
    expect(await failureOf(late)).toBeInstanceOf(TransactionStateError);
    await source.transaction((manager) => manager.insert(Note, { id: 'plain' }));

    const reopened = await open();
    await runInTransaction(() => add('reopened'));
    await reopened.close();
    expect(await stored()).toEqual(['plain', 'reopened']);
  });
});
