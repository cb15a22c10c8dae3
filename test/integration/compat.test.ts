import { DataSource } from 'typeorm';
import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import * as compat from 'typeorm-units/compat';
import { createDatabase, KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';
import { EXPECTED, runProgram } from './compat-program';

// `npm run test:peers` holds typeorm-transactional itself to the same results.
it('gives the results of typeorm-transactional', async () => {
  const [main, other] = [await createDatabase('postgres'), await createDatabase('postgres')];
  expect(await runProgram(compat, [main.options.url, other.options.url])).toEqual(EXPECTED);
});

describe.each(KINDS)('compat on %s', (kind) => {
  const { config, stored } = useNotes(kind);
  let source: DataSource;
  const add = (id) => source.manager.insert(Note, { id });
  const addAndFail = (id) => add(id).then(() => Promise.reject(new Error('boom')));

  beforeEach(async () => {
    source = await new DataSource((await config()).units.a as any).initialize();
    compat.addTransactionalDataSource(source);
  });
  afterEach(async () => {
    await source.destroy();
    compat.deleteDataSourceByName('default');
  });

  it('is stricter about a failure that was caught', async () => {
    const body = () => add('x').then(() => add('x').catch(() => {}));
    expect(await failureOf(compat.runInTransaction(body))).toBeInstanceOf(
      TransactionRolledBackError,
    );
    expect(await stored()).toEqual([]);
  });

  it('makes NESTED a savepoint', async () => {
    const propagation = compat.Propagation.NESTED;
    await compat.runInTransaction(async () => {
      await add('x');
      await failureOf(compat.runInTransaction(() => addAndFail('y'), { propagation }));
    });
    expect(await stored()).toEqual(['x']);
  });

  it("shares a transaction with the main entry's calls, either way round", async () => {
    await failureOf(
      compat.runInTransaction(() => runInTransaction(() => add('x')).then(() => addAndFail('y'))),
    );
    await failureOf(
      runInTransaction(() => compat.runInTransaction(() => add('x')).then(() => addAndFail('y'))),
    );
    expect(await stored()).toEqual([]);
  });

  it('goes on working after the data source is initialised, or added, again', async () => {
    await source.destroy();
    expect((await failureOf(compat.runInTransaction(() => {}))).message).toMatch(
      /not been initialised/,
    );
    await source.initialize();
    await failureOf(compat.runInTransaction(() => addAndFail('x')));
    compat.deleteDataSourceByName('default');
    compat.addTransactionalDataSource(source);
    await failureOf(compat.runInTransaction(() => addAndFail('y')));
    expect(await stored()).toEqual([]);
  });

  it('names the mistake of an unknown data source, or a hook outside any call', async () => {
    const error = await failureOf(compat.runInTransaction(() => {}, { connectionName: 'defualt' }));
    expect(error.message).toMatch(/Did you mean 'default'/);
    expect(() => compat.runOnTransactionCommit(() => {})).toThrow(compat.TransactionalError);
  });
});
