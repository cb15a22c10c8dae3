import { DataSource } from 'typeorm';
import {
  afterCommit,
  openUnits,
  runInTransaction,
  TransactionStateError,
  WaitTimeoutError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

describe.each(KINDS)('closing units on %s', (kind) => {
  const { open, config, stored } = useNotes(kind);

  it('refuses new transactions and lets a running one finish, with all it needs', async () => {
    const { units, b, add, errors } = await open();
    const [running, proceed] = [gate(), gate()];
    const finishing = runInTransaction(async () => {
      await add('x');
      running.open();
      await proceed;
      await runInTransaction(() => add('inner', b), { propagation: 'REQUIRES_NEW' });
      await add('y', b);
      afterCommit(() => runInTransaction(() => add('hook')));
    });
    await running;
    const closing = units.close();
    const refused = await failureOf(runInTransaction(() => add('new', b)));
    expect(refused).toBeInstanceOf(TransactionStateError);
    expect(refused.message).toMatch(/close\(\) has been called/);
    proceed.open();
    await Promise.all([finishing, closing, units.close()]);
    expect([await stored('a'), await stored('b'), errors]).toEqual([
      ['hook', 'x'],
      ['inner', 'y'],
      [],
    ]);
    expect(await failureOf(add('after'))).toBeInstanceOf(TransactionStateError);
  });

  it('rolls back one that takes too long, and tells its caller', async () => {
    const { units, add } = await open({ waitTimeoutMs: 300 });
    const running = gate();
    const stuck = failureOf(runInTransaction(() => add('x').then(() => (running.open(), gate()))));
    await running;
    await units.close();
    expect(await stuck).toBeInstanceOf(WaitTimeoutError);
    expect(await stored()).toEqual([]);
  });

  it('does not wait for a query runner that was never released', async () => {
    const { units } = await open({ waitTimeoutMs: 600_000 });
    const runner = units.dataSource().createQueryRunner();
    await runner.query('SELECT 1');
    await units.close();
    expect(await failureOf(runner.query('SELECT 1'))).toBeInstanceOf(TransactionStateError);
  });

  it('lets a statement outside any transaction finish', async () => {
    const { units, add } = await open();
    await Promise.all([add('x'), units.close()]);
    expect(await stored()).toEqual(['x']);
  });

  it("joins the application's DataSource, and gives it back as it was", async () => {
    const source = await new DataSource((await config()).units.a as any).initialize();
    const notes = source.getRepository(Note);
    const before = [Object.keys(source), Object.getPrototypeOf(source.manager)];
    for (const round of ['first', 'second']) {
      const units = await openUnits({ units: { a: source } });
      await failureOf(
        runInTransaction(() => notes.save({ id: round }).then(() => Promise.reject(1))),
      );
      await units.close();
    }
    expect([Object.keys(source), Object.getPrototypeOf(source.manager)]).toEqual(before);
    await notes.save({ id: 'afterwards' });
    await source.destroy();
    expect(await stored()).toEqual(['afterwards']);
  });

  it('destroys a DataSource that it has initialised', async () => {
    const source = new DataSource((await config()).units.a as any);
    const units = await openUnits({ units: { a: source } });
    expect(source.isInitialized).toBe(true);
    await units.close();
    expect(source.isInitialized).toBe(false);
  });
});
