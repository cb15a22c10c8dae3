import { Socket } from 'node:net';
import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Client } from 'pg';
import { QueryFailedError } from 'typeorm';
import { CrudRepository, runInTransaction, WaitTimeoutError } from 'typeorm-units';
import { freePort } from '../../tools/postgres-server';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

const { open, stored, databases } = useNotes('postgres');
const boom = new Error('boom');
class Notes extends CrudRepository(Note) {}

describe.each([
  { addSqlCommenterCommentToQueries: true },
  { addSqlCommenterCommentToQueries: false },
  { enableTraceContextPropagation: true },
])('under instrumentation-pg with %j', (options) => {
  const exporter = new InMemorySpanExporter();
  const rowCounts: unknown[] = [];
  let definition;
  beforeAll(() => {
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    const instrumentation = new PgInstrumentation({
      ...options,
      enabled: false,
      enhancedDatabaseReporting: true,
      responseHook: (_, { data }) => void rowCounts.push(data.rowCount),
    });
    const spanProcessors = [new SimpleSpanProcessor(exporter)];
    instrumentation.setTracerProvider(new BasicTracerProvider({ spanProcessors }));
    // Jest loads modules itself, so the package's patch is applied by hand.
    [definition] = instrumentation.getModuleDefinitions();
    definition.patch({ Client });
  });
  afterAll(() => {
    definition.unpatch({ Client });
    context.disable();
    trace.disable();
  });

  it('reads, writes and rolls back, with values and results on the spans', async () => {
    const { units, a, add } = await open();
    const notes = units.repository(Notes);
    await failureOf(runInTransaction(() => add('undone').then(() => Promise.reject(boom))));
    await runInTransaction(async () => {
      await add('kept');
      await failureOf(runInTransaction(() => add('kept'), { propagation: 'NESTED' }));
      await notes.save(Object.assign(await notes.getById('kept'), { count: 7 }));
    });
    expect(await a.query('SELECT * FROM note')).toEqual([{ id: 'kept', count: 7 }]);
    expect(await stored()).toEqual(['kept']);

    exporter.reset();
    rowCounts.length = 0;
    await notes.getById('kept');
    const [{ sent }] = await a.query('SELECT current_query() AS sent, $1::int', [42]);
    expect(sent.includes('traceparent')).toBe(options.addSqlCommenterCommentToQueries === true);
    const spans = exporter.getFinishedSpans().filter(({ name }) => name.startsWith('pg.query'));
    const values = spans.map(({ attributes }) => attributes['db.postgresql.values']);
    expect([values, rowCounts]).toEqual([
      [['kept'], ['42']],
      [1, 1],
    ]);
  });

  it('leaves a list its comment', async () => {
    const { a } = await open({ unit: { poolSize: 1 } });
    await a.query('SELECT 1');
    await a.findBy(Note, { count: 7 });
    const [{ query }] = await databases.a.query(
      `SELECT query FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'SELECT "Note"%'`,
    );
    expect(query.includes('traceparent')).toBe(options.addSqlCommenterCommentToQueries === true);
  });
});

describe('under a wrapper of client.query() that does not run our object', () => {
  const { query } = Client.prototype as any;
  afterEach(() => jest.restoreAllMocks());

  it.each([
    ['its text, values and callback', (q) => [{ text: q.text, values: q.values }, q.callback]],
    ['its text and values', (q) => [`${q.text} /* traced */`, q.values, () => {}]],
    ['all that is no function', (q) => [{ ...q, submit: undefined }]],
  ])('but passes on %s, the statement fails and stores nothing', async (_, rewrite) => {
    const { a, add } = await open();
    jest.spyOn(Client.prototype, 'query').mockImplementation(function (given, ...rest) {
      return query.apply(this, given.submit ? rewrite(given) : [given, ...rest]);
    } as any);
    for (const work of [() => add('x'), () => a.query(`INSERT INTO note VALUES ('y')`)]) {
      expect((await failureOf(runInTransaction(work))).message).toMatch(/client\.query\(\)/);
    }
    expect(await stored()).toEqual([]);
  });
});

it("a cancel takes the way of pg's stream option, and so frees the locks", async () => {
  const url = new URL(databases.a.options.url);
  const port = Number(url.port);
  // The address leads nowhere without the option, as with a cloud's connector.
  url.port = String(await freePort());
  const stream = () => {
    const socket = new Socket();
    const connect = socket.connect.bind(socket);
    return Object.assign(socket, { connect: () => connect(port, '127.0.0.1') });
  };
  const { a, add } = await open({ unit: { url: url.href, extra: { stream } } });
  await add('x');
  const slow = () =>
    a.query('UPDATE note SET count = 1').then(() => a.query('SELECT pg_sleep(20)'));
  expect((await failureOf(runInTransaction(slow, { timeoutMs: 300 }))).code).toBe(
    'TRANSACTION_TIMEOUT',
  );
  const lock = `SET lock_timeout = '5s'; SELECT * FROM note FOR UPDATE`;
  await expect(databases.a.query(lock)).resolves.not.toThrow();
});

it.each([
  ['EXPLAIN (GENERIC_PLAN) SELECT * FROM note WHERE id = $1', 16],
  ['PREPARE mine AS SELECT * FROM note WHERE id = $1', 0],
])('%s goes without values, as it does in pg', async (sql, sinceVersion) => {
  const { a, add } = await open();
  const [{ server_version }] = await databases.a.query('SHOW server_version');
  const runs = parseInt(server_version) >= sinceVersion;
  for (const send of [
    () => databases.a.query(sql),
    () => a.query(sql.replace('mine', 'outside'), []),
    () => runInTransaction(() => a.query(sql).then(() => add('x'))),
  ]) {
    if (runs) await send();
    else await expect(send()).rejects.toThrow('there is no parameter $1');
  }
  expect(await stored()).toEqual(runs ? ['x'] : []);
});

describe('when a second unit enlists', () => {
  const shown = async (manager) => (await manager.query('SHOW lock_timeout'))[0].lock_timeout;

  it.each([
    [`SET LOCAL lock_timeout = '50ms'`, /^50ms$/],
    [`SELECT set_config('lock_timeout', '1s', true)`, /^1s$/],
    [`SET LOCAL lock_timeout = '1h'`, /^\d{4}ms$|^\d+s$/],
    ['SELECT 1', /^\d{4}ms$|^\d+s$/],
  ])('the shorter of our bound and that of %s holds', async (sql, expected) => {
    const { a, b } = await open();
    await runInTransaction(async () => {
      await a.query(sql);
      await b.query('SELECT 1');
      expect(await shown(a)).toMatch(expected);
      const undone = () => a.query('SELECT 1 / 0');
      await failureOf(runInTransaction(undone, { propagation: 'NESTED' }));
      expect(await shown(a)).toMatch(expected);
    });
  });

  it("a runner's own setting holds too, under jta", async () => {
    const { units } = await open({ strategy: 'jta' });
    const runner = units.dataSource().createQueryRunner();
    await runner.query(`SET lock_timeout = '70ms'`);
    expect(await runInTransaction(() => shown(runner)).finally(() => runner.release())).toBe(
      '70ms',
    );
  });

  it("the caller's own limit gives the database's error, and ours gives ours", async () => {
    const { a, b, add } = await open({ waitTimeoutMs: 400 });
    await add('x');
    const [locked, end] = [gate(), gate()];
    const bump = () => a.increment(Note, { id: 'x' }, 'count', 1);
    const holder = runInTransaction(() => bump().then(() => (locked.open(), end)));
    await locked;
    const waiter = (sql) =>
      failureOf(
        runInTransaction(() =>
          a
            .query(sql)
            .then(() => b.query('SELECT 1'))
            .then(bump),
        ),
      );
    const errors = [await waiter('SET LOCAL lock_timeout = 1'), await waiter('SELECT 1')];
    end.open();
    await holder;
    expect(errors).toEqual([expect.any(QueryFailedError), expect.any(WaitTimeoutError)]);
  });
});
