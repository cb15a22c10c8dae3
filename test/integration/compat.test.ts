import { DataSource } from 'typeorm';
import { runInTransaction, TransactionRolledBackError } from 'typeorm-units';
import * as compat from 'typeorm-units/compat';
import { createDatabase, KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';
import { expectedHabits, runHabits } from './compat-habits';
import { EXPECTED, runProgram } from './compat-program';

// `npm run test:peers` holds typeorm-transactional itself to the same results.
it('gives the results of typeorm-transactional', async () => {
  const [main, other] = [await createDatabase('postgres'), await createDatabase('postgres')];
  expect(await runProgram(compat, [main.options.url, other.options.url])).toEqual(EXPECTED);
});

afterEach(() => {
  compat.initializeTransactionalContext({ lenient: false });
  jest.restoreAllMocks();
});

describe.each(KINDS)('the habits of typeorm-transactional on %s', (kind) => {
  const run = async (lenient: boolean) => {
    const [main, other] = [await createDatabase(kind), await createDatabase(kind)];
    const results = await runHabits(compat, [main.options, other.options], lenient);
    expect(results).toEqual(expectedHabits(kind === 'sqlite', lenient));
  };

  it('include one runner for each transaction, and work after its commit', () => run(false));

  it('all hold under lenient, with one warning for each call site', async () => {
    const emit = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    await run(true);
    // SQLite comes second, and has the same call sites.
    const kinds = 'CAUGHT UNAWAITED NESTED RUNNER RUNNER RUNNER VERSION'.split(' ');
    expect(emit.mock.calls.map(([message, { code }]: any) => [code, message])).toEqual(
      (kind === 'postgres' ? kinds : []).map((one) => [
        `TYPEORM_UNITS_LENIENT_${one}`,
        expect.stringMatching(/would have .* It came from .*compat-habits/),
      ]),
    );
  });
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

  it('reports no commit under lenient after a statement has failed', async () => {
    compat.initializeTransactionalContext({ lenient: true });
    const twice = () => compat.runInTransaction(() => add('x').then(() => add('x')));
    const error = await failureOf(compat.runInTransaction(() => twice().catch(() => {})));
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual([]);
  });

  it.each([false, true])('refuses work after a rollback, with lenient: %s', async (lenient) => {
    jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    compat.initializeTransactionalContext({ lenient });
    const ended = gate();
    let late;
    await failureOf(
      compat.runInTransaction(() => ((late = ended.then(() => add('late'))), addAndFail('x'))),
    );
    ended.open();
    expect((await failureOf(late)).code).toBe('TRANSACTION_ENDED');
    expect(await stored()).toEqual([]);
  });

  it("reports no commit after the transaction's runner was told to roll back", async () => {
    const body = () => add('x').then(() => source.manager.queryRunner!.rollbackTransaction());
    const error = await failureOf(compat.runInTransaction(body));
    expect(error).toBeInstanceOf(TransactionRolledBackError);
    expect(await stored()).toEqual([]);
  });

  it("goes on after the transaction's runner was released", async () => {
    await compat.runInTransaction(() => source.manager.queryRunner!.release().then(() => add('x')));
    expect(await stored()).toEqual(['x']);
  });

  it("lets a test put a runner of its own into the data source's manager", async () => {
    const queryRunner = source.createQueryRunner();
    Object.assign(source.manager, { queryRunner });
    await queryRunner.startTransaction();
    await add('x');
    await queryRunner.rollbackTransaction();
    await queryRunner.release();
    expect(await stored()).toEqual([]);
  });

  it('commits the work of a builder that nobody awaits', async () => {
    await compat.runInTransaction(() => {
      void source.createQueryBuilder().insert().into(Note).values({ id: 'x' }).execute();
    });
    expect(await stored()).toEqual(['x']);
  });

  it('bounds waits by the waitTimeoutMs of the data source, or else of the context', async () => {
    const waitWith = async (own: object) => {
      compat.deleteDataSourceByName('default');
      compat.initializeTransactionalContext({ waitTimeoutMs: 40 });
      compat.addTransactionalDataSource({ dataSource: source, ...own });
      const stuck = () => void compat.runInTransaction(() => add('x').then(() => gate()));
      const error = await failureOf(compat.runInTransaction(() => add('y').then(stuck)));
      return error.message;
    };
    try {
      expect(await waitWith({ waitTimeoutMs: 30 })).toMatch(/\b30 ms/);
      expect(await waitWith({})).toMatch(/\b40 ms/);
      expect(() => compat.initializeTransactionalContext({ waitTimeoutMs: 50 })).toThrow(
        /too late/,
      );
    } finally {
      compat.deleteDataSourceByName('default');
      compat.initializeTransactionalContext({ waitTimeoutMs: 10_000 });
    }
  });

  it('refuses settings that make no sense', () => {
    const initialize = (options) => () => compat.initializeTransactionalContext(options);
    expect(initialize({ waitTimeoutMs: 0 })).toThrow(/waitTimeoutMs must be a number/);
    expect(initialize({ lenient: 'yes' })).toThrow(/lenient must be true or false/);
    expect(() =>
      compat.addTransactionalDataSource({ dataSource: source, name: 'b', waitTimeoutMs: NaN }),
    ).toThrow(/waitTimeoutMs must be/);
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
