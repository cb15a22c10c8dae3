import { AsyncLocalStorage } from 'node:async_hooks';
import {
  ConfigurationError,
  JobTableMigration,
  runInTransaction,
  TransactionEndedError,
  TransactionStateError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note } from '../support/notes';
import { failureOf, gate, sleep } from '../support/timing';
import { poll, until, useJobs } from './support';

describe.each(KINDS)('enqueue on %s', (kind) => {
  const { open, config, replica, rows, stored, hasTable, drained, query } = useJobs(kind);
  const payloads = async () => (await rows()).map(({ payload }) => JSON.parse(payload));
  const poolOfOne = kind === 'sqlite' ? {} : { unit: { poolSize: 1 } };

  it('makes no table for a process that only waits for jobs', async () => {
    const sent: string[] = [];
    const { units, jobs } = await open();
    jest.spyOn(units.dataSource().logger, 'logQuery').mockImplementation((sql) => sent.push(sql));
    await sleep(20);
    expect(sent).toEqual([]);
    jobs.handle('mail', () => {});
    await until(() => sent.length > 0);
    await units.close();
    expect(await hasTable()).toBe(false);
  });

  it('commits nothing of a transaction in which the table is first needed, on a pool of one', async () => {
    const { jobs, add } = await open(poolOfOne);
    const work = (id: string) => async () => {
      await add(id);
      await jobs.enqueue('mail', id);
      if (id === 'undone') throw new Error('no');
    };
    await expect(runInTransaction(work('undone'))).rejects.toThrow('no');
    await runInTransaction(work('kept'));
    expect([await stored(), await payloads()]).toEqual([['kept'], ['kept']]);
  });

  it('makes the table for a transaction that already has a snapshot', async () => {
    const { units, jobs } = await open();
    const work = async () => {
      await units.manager().find(Note);
      for (const n of [1, 2]) await jobs.enqueue('mail', n, { key: 'k' });
    };
    await runInTransaction(work, { isolation: 'REPEATABLE READ' });
    expect(await payloads()).toEqual([1]);
  });

  it('lets several replicas be the first at once', async () => {
    const shared = await config();
    const replicas = await Promise.all([1, 2, 3].map(() => replica(shared)));
    await Promise.all(
      replicas.flatMap(({ jobs }) =>
        [1, 2].map((n) => runInTransaction(() => jobs.enqueue('mail', n))),
      ),
    );
    expect(await rows()).toHaveLength(6);
  });

  it('makes the table again after synchronize(true)', async () => {
    const { units, jobs } = await open();
    await jobs.enqueue('mail', 1);
    await units.dataSource().dropDatabase();
    await jobs.enqueue('mail', 2);
    expect(await payloads()).toEqual([2]);
  });

  it('drops the jobs of a savepoint that is rolled back, the first use included', async () => {
    const { jobs } = await open();
    await runInTransaction(async () => {
      const nested = async () => {
        await jobs.enqueue('mail', 'undone');
        throw new Error('no');
      };
      await failureOf(runInTransaction(nested, { propagation: 'NESTED' }));
      await jobs.enqueue('mail', 'kept');
    });
    expect(await payloads()).toEqual(['kept']);
  });

  it('stores one job for a transaction that is retried', async () => {
    const { jobs } = await open();
    let runs = 0;
    const work = async () => {
      await jobs.enqueue('mail', ++runs);
      if (runs === 1) throw Object.assign(new Error('x'), { code: '40001', severity: 'ERROR' });
    };
    await runInTransaction(work, { retry: { attempts: 2 } });
    expect(await payloads()).toEqual([2]);
  });

  it('commits with a job that nobody awaited, and refuses one that comes after a rollback', async () => {
    const { jobs } = await open();
    await runInTransaction(() => void jobs.enqueue('mail', 1));
    const ended = gate();
    let late!: Promise<void>;
    const work = () => {
      late = ended.then(() => jobs.enqueue('mail', 2));
      throw new Error('no');
    };
    await failureOf(runInTransaction(work));
    jest.spyOn(process, 'emitWarning').mockImplementationOnce(() => {});
    ended.open();
    await expect(late).rejects.toThrow(TransactionEndedError);
    expect(await payloads()).toEqual([1]);
  });

  it('is refused in a read-only call, before any table is made', async () => {
    const { jobs } = await open();
    const readOnly = () => runInTransaction(() => jobs.enqueue('mail'), { readOnly: true });
    await expect(readOnly()).rejects.toThrow(TransactionStateError);
    await expect(runInTransaction(readOnly)).rejects.toThrow(/is read-only/);
    expect(await hasTable()).toBe(false);
  });

  it('adds nothing for a key that waits under the same name, compared exactly', async () => {
    const { jobs } = await open();
    for (const [n, key] of ['k', 'k', 'K', 'k ', `'"\\?😀`, `'"\\?😀`].entries()) {
      await jobs.enqueue('mail', n, { key });
    }
    await jobs.enqueue('other', 'other', { key: 'k' });
    expect(await payloads()).toEqual([0, 2, 3, 4, 'other']);
  });

  it('adds a job for a key whose job is running, since that may have read too early', async () => {
    const { jobs } = await open();
    const [seen, mayEnd] = [[] as unknown[], gate()];
    jobs.handle('index', (n) => (seen.push(n), mayEnd));
    await jobs.enqueue('index', 1, { key: 'k' });
    await until(() => seen.length === 1);
    for (const n of [2, 3]) await jobs.enqueue('index', n, { key: 'k' });
    mayEnd.open();
    await drained();
    expect(seen).toEqual([1, 2]);
  });

  if (kind !== 'sqlite') {
    it('holds a waiting job back until the transaction that relies on it has committed', async () => {
      const { units, jobs, add } = await open();
      const seen: unknown[] = [];
      await jobs.enqueue('index', 'keyed', { key: 'k' });
      await jobs.enqueue('index', 'plain');
      await runInTransaction(async () => {
        await add('new');
        await jobs.enqueue('index', 'again', { key: 'k' });
        jobs.handle('index', async (n) => seen.push([n, await units.manager().count(Note)]));
        await until(() => seen.length === 1);
      });
      await drained();
      expect(seen).toEqual([
        ['plain', 0],
        ['keyed', 1],
      ]);
    });
  }

  it('misses no change, and fails no caller, while many share a key that is being taken', async () => {
    const { units, jobs, add, errors } = await open();
    let seen = 0;
    jobs.handle('count', async () => (seen = await units.manager().count(Note)));
    const caller = async (who: number) => {
      for (let n = 0; n < 25; n++) {
        const enqueue = () => jobs.enqueue('count', null, { key: 'k' });
        await runInTransaction(() => enqueue().then(() => add(`${who} ${n}`)));
        await sleep(who * 3);
      }
    };
    await Promise.all([0, 1, 2, 3].map(caller));
    await drained();
    expect([seen, errors]).toEqual([100, []]);
  });

  it('hands over any JSON as it was, up to the limit', async () => {
    const { jobs } = await open();
    const given = [null, 0, '', { a: ['\0\ud800😀ü', `'"\\ ? $1`] }, 'x'.repeat(2 ** 20 - 2)];
    const seen: unknown[] = [];
    for (const payload of given) await jobs.enqueue('echo', payload);
    jobs.handle('echo', (payload) => seen.push(payload));
    await drained();
    expect(seen).toEqual(given);
    await expect(jobs.enqueue('echo', 'x'.repeat(2 ** 20 - 1))).rejects.toThrow(/limit is 1048576/);
  });

  it('runs a job after the commit and outside the async context of any caller', async () => {
    const tenant = new AsyncLocalStorage<string>();
    const { jobs } = await tenant.run('first request', () => open());
    const seen: unknown[] = [];
    tenant.run('a', () => jobs.handle('mail', () => seen.push(tenant.getStore())));
    await tenant.run('b', () => runInTransaction(() => jobs.enqueue('mail')));
    await drained();
    expect(seen).toEqual([undefined]);
  });

  it("times a delay by the database's clock, whatever the process's says", async () => {
    const { units, jobs } = await open();
    const seen: unknown[] = [];
    const before = Date.now();
    jest.useFakeTimers({ now: 0, doNotFake: ['nextTick', 'setImmediate', 'performance'] });
    try {
      jobs.handle('mail', (n) => seen.push(n));
      await jobs.enqueue('mail', 'later', { delayMs: 3_600_000 });
      jest.setSystemTime(before * 2);
      await jobs.enqueue('mail', 'soon', { delayMs: 50 });
      poll(units);
      await until(() => seen.length > 0);
    } finally {
      jest.useRealTimers();
    }
    await units.close();
    expect(seen).toEqual(['soon']);
    const wait = Number((await rows())[0].run_at) - 3_600_000;
    expect([wait >= before - 1, wait <= Date.now()]).toEqual([true, true]);
  });

  it('has a migration, which may be followed by a job and will not drop one', async () => {
    const { units, jobs } = await open({ unit: { migrations: [JobTableMigration] } });
    const source = units.dataSource();
    await source.runMigrations();
    expect(await hasTable()).toBe(true);
    await jobs.enqueue('mail');
    await expect(source.undoLastMigration()).rejects.toThrow('still holds jobs');
    await query('DELETE FROM typeorm_units_jobs');
    await source.undoLastMigration();
    expect(await hasTable()).toBe(false);
  });
});

describe('what jobs refuse', () => {
  const { open, replica, hasTable } = useJobs('sqlite');

  it('names the cause, and stores nothing', async () => {
    const { jobs }: any = await open();
    const circle: any = {};
    circle.self = circle;
    const cases: [unknown[], RegExp][] = [
      [[''], /needs a name/],
      [['@x'], /does not begin with '@'/],
      [['ü'.repeat(101)], /200 bytes/],
      [['a', 1, { key: 7 }], /key must be a string/],
      [['a', 1, { key: '\ud800' }], /key must be/],
      [['a', 1, { delay: 5 }], /delay is not an option. Did you mean 'delayMs'/],
      [['a', 1, { delayMs: -1 }], /delayMs must be/],
      [['a', 1, { delayMs: NaN }], /delayMs must be/],
      [['a', 1, { unit: 'b' }], /no unit 'b'/],
      [['a', 1, 'key'], /must be an object/],
      [['a', { n: 1n }], /'n' is a bigint/],
      [['a', { n: NaN }], /'n' is NaN/],
      [['a', { ids: new Set([1]) }], /'ids' is an instance of Set/],
      [['a', { due: new Date('soon') }], /'due' is an invalid Date/],
      [['a', { file: new ArrayBuffer(3) }], /'file' is an instance of ArrayBuffer/],
      [['a', new URLSearchParams('a=1')], /it is an instance of URLSearchParams/],
      [['a', { ids: new Map([[1, 2]]).keys() }], /'ids' is an instance of Map Iterator/],
      [['a', Promise.resolve()], /it is an instance of Promise/],
      [['a', () => {}], /it is a function/],
      [['a', circle], /circular/],
    ];
    for (const [args, message] of cases)
      await expect(jobs.enqueue(...args)).rejects.toThrow(message);
    expect(await hasTable()).toBe(false);
  });

  it('refuses a handler that could not work', async () => {
    const { units, jobs }: any = await open();
    const fn = () => {};
    jobs.handle('a', fn);
    expect(() => jobs.handle('a', fn)).toThrow('has a handler already');
    expect(() => jobs.handle('b')).toThrow('needs a function');
    expect(() => jobs.handle('b', fn, { concurrency: 0 })).toThrow(ConfigurationError);
    await units.close();
    expect(() => jobs.handle('b', fn)).toThrow('close() has been called');
    await expect(jobs.enqueue('a')).rejects.toThrow('close() has been called');
  });

  it('refuses a database that cannot hold them', async () => {
    const { jobs } = await replica({ units: { a: { type: 'sqljs' } } });
    await expect(jobs.enqueue('a')).rejects.toThrow(`not 'sqljs'`);
    expect(() => jobs.handle('a', () => {})).toThrow(`not 'sqljs'`);
  });
});
