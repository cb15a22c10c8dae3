import { runInTransaction, TransactionStateError, type Branch } from 'typeorm-units';
import { Note } from '../support/notes';
import { failureOf, gate } from '../support/timing';
import { until, useJobs } from './support';

describe('jobs among several units', () => {
  const { open, config, replica, rows, stored, hasTable, drained, query } = useJobs(
    'sqlite',
    'postgres',
  );
  const payloads = async (unit: 'a' | 'b') => (await rows(unit)).map((row) => row.payload);

  it('go where the transaction writes, even later, and not where it only reads', async () => {
    const { units, jobs, add } = await open();
    await runInTransaction(async () => {
      await jobs.enqueue('mail', 1);
      const nested = () => jobs.enqueue('mail', 2).then(() => Promise.reject(new Error('no')));
      await failureOf(runInTransaction(nested, { propagation: 'NESTED' }));
      await add('order', 'b');
      await units.manager('a').find(Note);
    });
    const readOnly = runInTransaction(() => jobs.enqueue('mail', 3), { readOnly: true });
    await expect(readOnly).rejects.toThrow(TransactionStateError);
    expect([await hasTable('a'), await payloads('b')]).toEqual([false, ['1']]);
  });

  it("go with a ROLLBACK TO of the application's own on their unit, and on no other", async () => {
    const { units, jobs, add } = await open();
    const undone = async (unit: string, payload: number) => {
      await units.manager(unit).query('SAVEPOINT own');
      await jobs.enqueue('mail', payload);
      await units.manager(unit).query('ROLLBACK TO SAVEPOINT own');
    };
    await runInTransaction(async () => {
      await jobs.enqueue('mail', 1);
      await undone('a', 2);
      await undone('b', 3);
      await jobs.enqueue('mail', 4);
      await add('order', 'b');
    });
    expect(await payloads('b')).toEqual(['1', '2', '4']);
  });

  it('go where a managed entity is written at the commit', async () => {
    const { units, jobs, add } = await open();
    await add('order', 'b');
    const work = async () => {
      await jobs.enqueue('mail', 1);
      (await units.manager('b').findOneByOrFail(Note, { id: 'order' })).count++;
      await units.manager('a').find(Note);
    };
    await runInTransaction(work, { managed: true });
    expect([await hasTable('a'), await payloads('b')]).toEqual([false, ['1']]);
  });

  it('go to the default unit where nothing is written, or to the one that is named', async () => {
    const { jobs, add } = await open();
    await jobs.enqueue('mail', 1);
    await runInTransaction(() => jobs.enqueue('mail', 2));
    await runInTransaction(() => add('order').then(() => jobs.enqueue('mail', 3, { unit: 'b' })));
    expect([await payloads('a'), await payloads('b')]).toEqual([['1', '2'], ['3']]);
  });

  it.each([
    ['resource-local', 'a'],
    ['jta', 'b'],
  ] as const)('go to the writer that %s commits last', async (strategy, unit) => {
    const { jobs, add } = await open({ strategy });
    await runInTransaction(async () => {
      await add('order', 'b');
      await add('order', 'a');
      await jobs.enqueue('mail', 1);
    });
    expect(await payloads(unit)).toEqual(['1']);
    jobs.handle('mail', () => Promise.all([add('sent', 'a'), add('sent', 'b')]));
    await drained(unit);
    await until(async () => (await stored('b')).includes('sent'));
    expect(await stored('a')).toEqual(['order', 'sent']);
  });

  it("stay if the commit of the handler's other unit fails", async () => {
    let isDown = false;
    const strategy = {
      async commit(branches: readonly Branch[]) {
        for (const branch of branches) {
          if (isDown && branch.unit === 'b') throw new Error('b is down');
          await branch.commit();
        }
      },
    };
    const { jobs, add, errors } = await open({ strategy });
    await jobs.enqueue('both');
    isDown = true;
    jobs.handle('both', () => add('x', 'a').then(() => add('x', 'b')), { attempts: 1 });
    await until(() => errors.length > 0);
    expect([await rows('a'), await stored('a')]).toMatchObject([[{ error: 'b is down' }], []]);
  });

  it('end in the unit that they were given to, where two units share a table', async () => {
    const { b } = (await config()).units;
    const commits: string[][] = [];
    const strategy = {
      async commit(branches: readonly Branch[]) {
        commits.push(branches.map(({ unit }) => unit));
        for (const branch of branches) await branch.commit();
      },
    };
    const { jobs, add } = await replica({ units: { a: b, b }, strategy });
    for (const unit of ['a', 'b', 'a', 'b']) await jobs.enqueue('add', unit, { unit });
    jobs.handle('add', (unit: string, { id }) => add(id, unit));
    await drained('b');
    expect(commits.sort()).toEqual([['a'], ['a'], ['b'], ['b']]);
  });

  it('go on in one unit while another cannot be read, which onError hears of', async () => {
    const { jobs, errors } = await open();
    await query('CREATE TABLE typeorm_units_jobs (id text)', 'b');
    const done = gate();
    jobs.handle('mail', () => done.open());
    await until(() => errors.length > 0);
    await jobs.enqueue('mail');
    await done;
    expect(errors).toMatchObject([{ message: expect.stringMatching(/^Unit 'b' could not reach/) }]);
  });
});
