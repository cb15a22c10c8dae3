import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { QueryFailedError } from 'typeorm';
import { runInTransaction, TransactionTimeoutError, WaitTimeoutError } from 'typeorm-units';
import { KINDS } from '../../support/databases';
import { useNotes } from '../../support/notes';
import { TcpProxy } from '../../support/tcp-proxy';
import { eventually, failureOf, gate, nextTurn } from '../../support/timing';

const fakeTimers = () => jest.useFakeTimers({ doNotFake: ['nextTick'] });
afterEach(() => jest.useRealTimers());

describe.each(KINDS)('on %s, under fake timers', (kind) => {
  const { open, stored } = useNotes(kind);

  it('a retry pauses, a wait ends and timeoutMs passes on the real clock', async () => {
    const { add } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 200 });
    fakeTimers();
    let attempts = 0;
    const conflict = new QueryFailedError('', [], Object.assign(new Error(), { code: '40001' }));
    const flaky = () => add('x').then(() => ++attempts === 1 && Promise.reject(conflict));
    await runInTransaction(flaky, { retry: { attempts: 2 } });

    const holding = gate();
    const stuck = () => add('y').then(() => (holding.open(), gate()));
    const holder = failureOf(runInTransaction(stuck, { timeoutMs: 600 }));
    await holding;
    expect(await failureOf(add('z'))).toBeInstanceOf(WaitTimeoutError);
    expect(await holder).toBeInstanceOf(TransactionTimeoutError);
    jest.useRealTimers();
    expect(await stored()).toEqual(['x']);
  });
});

describe('on postgres', () => {
  const { open, stored, databases } = useNotes('postgres');

  it('advancing a fake clock does not fail a transaction that is connecting', async () => {
    const proxy = await TcpProxy.start(databases.a.options.url);
    const { units, add } = await open({ unit: { url: proxy.url } });
    const occupant = units.dataSource().createQueryRunner();
    await occupant.connect();
    fakeTimers();
    const greeting = proxy.hold('before', /client_encoding/);
    const work = runInTransaction(() => add('x'));
    const { proceed } = await greeting;
    jest.advanceTimersByTime(3_600_000);
    await nextTurn();
    proceed();
    await work;
    jest.useRealTimers();
    await occupant.release();
    await units.close();
    await proxy.close();
    expect(await stored()).toEqual(['x']);
  });

  it('a server that never greets gives its place in the pool back', async () => {
    const proxy = await TcpProxy.start(databases.a.options.url);
    const { units, add } = await open({
      unit: { url: proxy.url, poolSize: 2 },
      waitTimeoutMs: 100,
    });
    const occupant = units.dataSource().createQueryRunner();
    await occupant.connect();
    void proxy.hold('before', /client_encoding/);
    expect(await failureOf(add('x'))).toBeInstanceOf(WaitTimeoutError);
    await eventually(() => add('y'));
    await occupant.release();
    await units.close();
    await proxy.close();
    expect(await stored()).toEqual(['y']);
  });

  it("a commit waits for work in flight under node:test's mock timers", async () => {
    const program = join(__dirname, 'mock-timers-program.ts');
    const run = promisify(execFile)(process.execPath, ['--import', 'tsx', program]);
    expect((await run).stdout).toBe('committed 2\n');
  });
});
