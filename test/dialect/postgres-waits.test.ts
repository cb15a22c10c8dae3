import { openUnits, runInTransaction } from 'typeorm-units';
import { useNotes } from '../support/notes';
import { sleep } from '../support/timing';

describe('waits on postgres', () => {
  const { open, config, databases } = useNotes('postgres');
  const NEW = { propagation: 'REQUIRES_NEW' } as const;
  const BUMP = `UPDATE note SET count = count + 1`;
  const outcome = (work: Promise<unknown>, ms = 3000) =>
    Promise.race([
      work.then(
        () => 'resolved',
        (error) => error.name,
      ),
      sleep(ms, 'hangs'),
    ]);

  it("gives WaitTimeoutError when the driver's client waits for its caller's lock", async () => {
    const { a, add } = await open({ waitTimeoutMs: 400 });
    await add('x');
    const work = runInTransaction(async () => {
      await a.query(BUMP);
      await runInTransaction(
        async () => {
          const runner = a.connection.createQueryRunner();
          await (await runner.connect()).query(BUMP).finally(() => runner.release());
        },
        { ...NEW, timeoutMs: 2000 },
      );
    });
    expect(await outcome(work)).toBe('WaitTimeoutError');
  });

  it("gives WaitTimeoutError when the COMMIT of REQUIRES_NEW waits for its caller's lock", async () => {
    const { a } = await open({ waitTimeoutMs: 400 });
    await databases.a.query('CREATE TABLE seat (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    const book = () => a.query('INSERT INTO seat VALUES (1)');
    const work = runInTransaction(async () => {
      await book();
      await runInTransaction(book, NEW);
    });
    expect(await outcome(work)).toBe('WaitTimeoutError');
  });

  it('lets a slow statement of REQUIRES_NEW finish when the server has no connection beyond the pool', async () => {
    const url = databases.a.options.url.replace('postgres@', 'limited@');
    const {
      units: { a: unit },
    } = await config();
    await databases.a.query('CREATE ROLE limited LOGIN CONNECTION LIMIT 2');
    const units = await openUnits({
      units: { a: { ...unit, url, poolSize: 2 } as any },
      waitTimeoutMs: 400,
    });
    const a = units.manager('a');
    const work = runInTransaction(async () => {
      await a.query('SELECT 1');
      await runInTransaction(() => a.query('SELECT pg_sleep(1.2)'), NEW);
    });
    expect(await outcome(work)).toBe('resolved');
  });

  it('lets a slow statement of REQUIRES_NEW finish while a fake clock is advanced', async () => {
    const { a } = await open({ waitTimeoutMs: 400 });
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    try {
      let ended;
      void runInTransaction(async () => {
        await a.query('SELECT 1');
        await runInTransaction(() => a.query('SELECT pg_sleep(1.2)'), NEW);
      }).then(
        () => (ended = 'resolved'),
        (error) => (ended = error.name),
      );
      for (let step = 0; step < 3000 && !ended; step++) {
        jest.advanceTimersByTime(5000);
        await sleep(1);
      }
      expect(ended).toBe('resolved');
    } finally {
      jest.useRealTimers();
    }
  });
});
