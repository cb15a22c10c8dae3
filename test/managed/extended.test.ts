import { createContainer, Inject, PersistenceContext, runInTransaction } from 'typeorm-units';
import { Scoped, Transactional, Units } from 'typeorm-units';
import { createDatabase, KINDS } from '../support/databases';
import { failureOf, gate } from '../support/timing';
import { Account, Accounts, ENTITIES, fill, Memo, useBank } from './bank';

describe.each(KINDS)('an extended context on %s', (kind) => {
  const open = useBank(kind);
  let context: PersistenceContext;
  beforeEach(() => void (context = new PersistenceContext()));
  const read = <T>(work: () => Promise<T>) =>
    runInTransaction(work, { managed: context, readOnly: true });
  const write = (work = async () => {}, more = {}) =>
    runInTransaction(work, { managed: context, ...more });

  test('keeps its changes until a transaction may write, and stores all or none', async () => {
    const { accounts, owners, manager, database, balances, column } = await open();
    const account = await read(() => accounts.getById(1));
    const owner = await read(() => owners.getById(1, { relations: { memos: true } }));
    account.balance = 1;
    owner.name = 'mine';
    await read(async () => void owner.memos.push(manager.create(Memo, { text: 'new' })));
    expect(await read(() => accounts.findAll())).toContain(account);
    await database.query(`update owners set name = 'theirs', version = 2`);
    await read(() => owners.findAll());

    expect(await failureOf(write())).toMatchObject({ code: 'OPTIMISTIC_LOCK' });
    expect([account.balance, owner.name, (await balances())[0]]).toEqual([1, 'mine', 100]);
    await context.refresh(owner);
    expect([owner.name, owner.version, owner.memos.length]).toEqual(['theirs', 2, 1]);
    owner.name = 'ours';
    await context.flush();
    expect([(await balances())[0], (await column('owners', 'name'))[0], owner.version]).toEqual([
      1,
      'ours',
      3,
    ]);
  });

  test('does not keep what a failed transaction has changed, so a retry does it once', async () => {
    const { accounts, balances } = await open();
    const account = await read(() => accounts.getById(1));
    account.kind = 'pending';
    let attempts = 0;
    const debit = async () => {
      account.balance -= 10;
      await accounts.count();
      if (++attempts < 3)
        throw Object.assign(new Error('deadlock'), {
          driverError: { code: '40P01' },
          code: '40P01',
        });
    };
    await failureOf(write(debit));
    expect([account.balance, account.kind]).toEqual([100, 'pending']);
    await write(debit, { retry: { attempts: 2, delayMs: 0 } });
    expect(await accounts.getById(1)).toMatchObject({ balance: 90, kind: 'pending' });
    await failureOf(
      runInTransaction(() => write(debit).then(() => Promise.reject(new Error('later')))),
    );
    await context.flush();
    expect((await balances())[0]).toBe(90);
  });

  test('forgets on request, and says what is wrong', async () => {
    const { accounts, manager, balances } = await open();
    const [first, second, third] = await read(() =>
      accounts.findAll(undefined, { sort: { id: 'ASC' } }),
    );
    const memo = (await read(() => manager.findOneBy(Memo, { id: 1 })))!;
    await memo.owner;
    first.balance = second.balance = 0;
    context.detach(first);
    expect([context.contains(first), context.contains(second)]).toEqual([false, true]);
    await expect(context.refresh(first)).rejects.toThrow(/does not hold/);
    await expect(read(() => context.flush())).rejects.toThrow(/read-only/);
    await accounts.deleteById(3);
    expect(await failureOf(context.refresh(third))).toMatchObject({ name: 'NoResultError' });
    await context.flush();
    second.balance = 5;
    context.clear();
    await context.flush();
    expect(await balances()).toEqual([100, 0, 100, 100, 100]);
  });

  test('takes any number in batches, and a rollback brings back none that it has forgotten', async () => {
    const { accounts, balances } = await open({ maxManaged: 2 });
    let first!: Account;
    const batches = async () => {
      await accounts.remove((first = await accounts.getById(1)));
      for (const id of [2, 3, 4, 5, 6]) {
        (await accounts.getById(id)).balance = id;
        await context.flush();
        context.clear();
      }
    };
    await failureOf(write(() => batches().then(() => Promise.reject(new Error('no')))));
    expect(context.contains(first)).toBe(false);
    await write(batches);
    expect(await balances()).toEqual([2, 3, 4, 5, 6]);
  });

  test('serves one transaction at a time', async () => {
    await open();
    const done = gate();
    const first = write(() => done);
    await expect(write()).rejects.toThrow(/serves one transaction at a time/);
    await expect(context.flush()).rejects.toThrow(/serves one transaction at a time/);
    done.open();
    await first;
    await write();
  });

  test('belongs to the bean that injects it', async () => {
    @Scoped('request')
    class Wizard {
      @Inject(PersistenceContext) context!: PersistenceContext;
      @Inject(Accounts) accounts!: Accounts;
      @Transactional({ readOnly: true }) async step(id: number) {
        (await this.accounts.getById(id)).balance++;
      }
      @Transactional() async finish() {}
    }
    const { options } = await createDatabase(kind);
    const main = { ...options, entities: ENTITIES, synchronize: true };
    const app = await createContainer({ units: { main } }, { beans: [Wizard] });
    const manager = app.get(Units).manager();
    await fill(manager);
    const changed = () => manager.countBy(Account, { balance: 101 });
    await app.runInRequest(() => app.get(Wizard).step(3));
    await app.runInRequest(async () => {
      await app.get(Wizard).step(1);
      await runInTransaction(() => app.get(Wizard).step(2));
      expect(await changed()).toBe(0);
      await app.get(Wizard).finish();
    });
    expect(await changed()).toBe(2);
    await app.close();
  });
});
