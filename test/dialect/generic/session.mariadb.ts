import { inspect } from 'node:util';
import { EventSubscriber } from 'typeorm';
import {
  classifyError,
  openUnits,
  runInTransaction,
  TransactionRolledBackError,
  WaitTimeoutError,
} from 'typeorm-units';
import { fixedStatement } from '../../../src/dialect/statement';
import { execute } from '../../../src/seam/execute';
import { unitOf } from '../../../src/seam/lookup';
import { mariadbUrl } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf, gate } from '../../support/timing';

const { open, stored, databases } = useNotes('mariadb');
const nested = (fn) => runInTransaction(fn, { propagation: 'NESTED' });

it('lets nothing commit after a deadlock, even one caught around a savepoint', async () => {
  const { a, add } = await open();
  await Promise.all([add('x'), add('y')]);
  const locked = { x: gate(), y: gate() };
  const cross = (first, second) =>
    runInTransaction(async () => {
      await a.increment(Note, { id: first }, 'count', 1);
      locked[first].open();
      await locked[second];
      await nested(() => a.increment(Note, { id: second }, 'count', 1)).catch(() => {});
      await add(`after ${first}`).catch(() => {});
    });
  const [x, y]: any[] = await Promise.allSettled([cross('x', 'y'), cross('y', 'x')]);
  const error = x.reason ?? y.reason;
  expect(error).toBeInstanceOf(TransactionRolledBackError);
  expect(classifyError(error)).toBe('deadlock');
  expect(await stored()).toEqual([x.reason ? 'after y' : 'after x', 'x', 'y']);
  expect(await a.countBy(Note, { count: 1 })).toBe(2);
});

it('runs at the level asked for, in that transaction alone', async () => {
  const { a, add } = await open({ unit: { poolSize: 1 } });
  await add('x');
  const seesLaterCommits = (isolation?) =>
    runInTransaction(
      async () => {
        const [before] = await a.find(Note);
        await databases.a.query('UPDATE note SET count = count + 1');
        return (await a.find(Note))[0].count > before.count;
      },
      { isolation },
    );
  expect(await seesLaterCommits('READ COMMITTED')).toBe(true);
  expect(await seesLaterCommits()).toBe(false);
});

it("bounds a wait for a row across units, and then restores the connection's own bounds", async () => {
  const { units, a, b, add } = await open({ unit: { poolSize: 2 }, waitTimeoutMs: 900 });
  const bounds = () => a.query('SELECT @@innodb_lock_wait_timeout, @@lock_wait_timeout');
  const before = await bounds();
  const holder = units.dataSource().createQueryRunner();
  await holder.startTransaction();
  await add('x', holder.manager);
  const error = await failureOf(runInTransaction(() => add('x', b).then(() => add('x', a))));
  expect(error).toBeInstanceOf(WaitTimeoutError);
  expect(await bounds()).toEqual(before);
  await runInTransaction(() => add('y', b).then(() => add('y', a)));
  expect(await bounds()).toEqual(before);
  await holder.release();
});

it('hands on no connection that has autocommit off', async () => {
  const { units, add } = await open({ unit: { poolSize: 1 } });
  const runner = units.dataSource().createQueryRunner();
  await runner.query('SET autocommit = 0');
  await runner.release();
  (units.dataSource().driver as any).pool.on('connection', (c) => c.query('SET autocommit = 0'));
  await add('x');
  expect(await stored()).toEqual(['x']);
});

it('tells subscribers of each event once', async () => {
  const heard: string[] = [];
  @EventSubscriber()
  class Listener {
    afterTransactionStart = () => void heard.push('start');
    beforeQuery = ({ query }) => void heard.push(`before ${query}`);
    afterQuery = ({ query }) => void heard.push(`after ${query}`);
    afterTransactionCommit = () => void heard.push('commit');
  }
  const { a } = await open({ unit: { subscribers: [Listener] } });
  heard.length = 0;
  await runInTransaction(() => a.query('DO 1'));
  const queries = ['START TRANSACTION', 'DO 1', 'COMMIT'].flatMap((sql) => [
    `before ${sql}`,
    `after ${sql}`,
  ]);
  expect(heard.sort()).toEqual([...queries, 'commit', 'start'].sort());
});

it('gives the rows of a fixed statement as arrays, whatever its columns are called', async () => {
  const { a } = await open();
  const statement = fixedStatement('SELECT ? AS n, ? AS n, ? AS `1`');
  const { rows } = await execute(unitOf(a), a, statement, ['x', 'y', "'z"]);
  expect(rows).toEqual([['x', 'y', "'z"]]);
});

it('frees the pool from a stream that was left with rows to come', async () => {
  const { units, add } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 500 });
  const runner = units.dataSource().createQueryRunner();
  for await (const row of await runner.stream('SELECT seq FROM seq_1_to_1000000000'))
    if (row) break;
  await runner.release();
  await add('x');
  expect(await stored()).toEqual(['x']);
});

it("serves type 'mysql' too", async () => {
  const { a, add } = await open({ unit: { type: 'mysql' } });
  await failureOf(runInTransaction(() => add('x').then(() => add('x'))));
  await a.save(Note, { id: 'y' });
  expect(await stored()).toEqual(['y']);
});

it('shows no password when the server refuses it', async () => {
  const url = mariadbUrl('mysql').replace('root', 'root:s3cr3t');
  const error = await failureOf(openUnits({ units: { a: { type: 'mariadb', url } } }));
  expect(error.message).toMatch(/Access denied/);
  expect(inspect(error, { depth: 10 })).not.toContain('s3cr3t');
});

describe.each(['postgres', 'sqlite'] as const)('beside %s', (other) => {
  const mixed = useNotes('mariadb', other);

  it('commits in both units or in neither', async () => {
    const { a, b, add } = await mixed.open();
    await runInTransaction(() => add('x', a).then(() => add('x', b)));
    await failureOf(runInTransaction(() => add('y', a).then(() => add('x', b))));
    expect([await mixed.stored('a'), await mixed.stored('b')]).toEqual([['x'], ['x']]);
  });
});
