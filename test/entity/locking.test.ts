import {
  BeforeUpdate,
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  QueryFailedError,
  VersionColumn,
} from 'typeorm';
import { CrudRepository, OptimisticLockError, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';

@Entity()
class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { unique: true, nullable: true }) code!: string;
  @Column('int') balance!: number;
  @VersionColumn() version!: number;
  @DeleteDateColumn() closedAt!: Date | null;
  @OneToMany(() => Card, (card) => card.account, { cascade: true }) cards!: Card[];
}

@Entity()
class Card {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') limit!: number;
  @VersionColumn() version!: number;
  @ManyToOne(() => Account, (account) => account.cards) account!: Account;
  @BeforeUpdate() cap() {
    this.limit = Math.min(this.limit, 100);
  }
}

class Accounts extends CrudRepository(Account) {}

describe.each(KINDS)('optimistic locking on %s', (kind) => {
  const open = useUnit(kind, [Account, Card]);
  const boom = new Error('boom');

  async function setUp() {
    const { units, manager, database } = await open();
    const accounts = units.repository(Accounts);
    await accounts.save({ code: 'a', balance: 0 });
    const stored = async () => (await database.query('SELECT balance, version FROM account'))[0];
    const saves = {
      'a repository': (account: any) => accounts.save(account),
      'manager.save': (account: any) => manager.save(Account, account),
      'manager.update': ({ id, balance, version }: any) =>
        manager.update(Account, id, { balance, version }),
      'manager.upsert': (account: any) =>
        manager.upsert(Account, Object.assign(account, { code: 'a' }), ['code']),
    };
    return { accounts, manager, stored, saves };
  }

  async function race(accounts: Accounts, save: (account: Account) => Promise<unknown>) {
    const copies = await Promise.all(Array.from({ length: 20 }, () => accounts.getById(1)));
    const results = await Promise.allSettled(
      copies.map((copy, n) => save(Object.assign(copy, { balance: n + 1 }))),
    );
    const losers = results.flatMap((result) => (result.status === 'rejected' ? result.reason : []));
    expect(losers.map(({ name }) => name)).toEqual(Array(19).fill('OptimisticLockError'));
    return results.findIndex(({ status }) => status === 'fulfilled') + 1;
  }

  describe.each(['a repository', 'manager.save', 'manager.update', 'manager.upsert'])(
    'through %s',
    (way) => {
      it('lets exactly one of 20 concurrent writes of a version win', async () => {
        const { accounts, saves, stored } = await setUp();
        const balance = await race(accounts, saves[way]);
        expect(await stored()).toEqual({ balance, version: 2 });
      });

      it('lets exactly one win inside one transaction', async () => {
        const { accounts, saves, stored } = await setUp();
        const balance = await runInTransaction(() => race(accounts, saves[way]));
        expect(await stored()).toEqual({ balance, version: 2 });
      });

      it('refuses a stale version each time, and raises the version of a write that names none', async () => {
        const { saves, stored } = await setUp();
        await saves[way]({ id: 1, balance: 1 });
        const stale = { id: 1, balance: 2, version: 1 };
        for (let n = 0; n < 2; n++) {
          expect(await failureOf(saves[way](stale))).toMatchObject({
            code: 'OPTIMISTIC_LOCK',
            entity: 'Account',
            version: 1,
          });
        }
        await saves[way]({ id: 1, balance: 3, version: '2' });
        expect(await stored()).toEqual({ balance: 3, version: 3 });
      });

      it('can repeat a write that was rolled back', async () => {
        const { accounts, saves, stored } = await setUp();
        const account = Object.assign(await accounts.getById(1), { balance: 5 });
        await failureOf(
          runInTransaction(() => saves[way](account).then(() => Promise.reject(boom))),
        );
        expect(account.version).toBe(1);
        await saves[way](account);
        expect(await stored()).toEqual({ balance: 5, version: 2 });
      });
    },
  );

  it('repeats a save when its transaction is retried', async () => {
    const { accounts, manager, stored } = await setUp();
    const account = Object.assign(await accounts.getById(1), { balance: 5 });
    const conflict = Object.assign(new Error('conflict'), { code: '40001', severity: 'ERROR' });
    let attempts = 0;
    const body = async () => {
      await accounts.save(account);
      if (++attempts === 1) throw new QueryFailedError('', [], conflict);
    };
    await runInTransaction(body, { retry: { attempts: 2, delayMs: 1 } });
    expect([attempts, await stored()]).toEqual([2, { balance: 5, version: 2 }]);
    expect(account).toEqual(await manager.findOneBy(Account, { id: 1 }));
  });

  it('takes back a generated key, which another row may get, and gives back a removed one', async () => {
    const { accounts } = await setUp();
    const [fresh, old] = [{ balance: 7 } as Account, await accounts.getById(1)];
    await failureOf(
      runInTransaction(async () => {
        await accounts.save(fresh);
        await accounts.remove(old);
        throw boom;
      }),
    );
    expect([fresh.id, fresh.version, old.id]).toEqual([undefined, undefined, 1]);
    await accounts.save({ balance: 8 });
    await accounts.save(fresh);
    expect(await accounts.count()).toBe(3);
  });

  it('checks cascaded entities, and stores no part of the save', async () => {
    const { manager, stored } = await setUp();
    const account = await manager.save(Account, { id: 1, cards: [{ limit: 1 }] } as Account);
    await manager.update(Card, 1, { limit: 2 });
    account.balance = account.cards[0].limit = 9;
    expect(await failureOf(manager.save(Account, account))).toMatchObject({ entity: 'Card' });
    expect((await stored()).balance).toBe(0);
  });

  it('still calls the listeners of an instance that is given to update', async () => {
    const { manager } = await setUp();
    await manager.save(Card, { limit: 1 });
    for (const version of [1, undefined]) {
      await manager.update(Card, 1, Object.assign(new Card(), { limit: 500, version }));
      expect(await manager.findOneBy(Card, { id: 1 })).toMatchObject({ limit: 100 });
    }
  });

  it('refuses to remove a stale entity', async () => {
    const { accounts, manager, stored } = await setUp();
    const stale = await accounts.getById(1);
    await manager.increment(Account, { id: 1 }, 'balance', 1);
    expect(await failureOf(accounts.remove(stale))).toBeInstanceOf(OptimisticLockError);
    expect(await failureOf(manager.softRemove(stale))).toBeInstanceOf(OptimisticLockError);
    await manager.recover(await manager.softRemove(await accounts.getById(1)));
    expect(await stored()).toEqual({ balance: 1, version: 4 });
  });

  it('checks the version in the statement of an update of several rows', async () => {
    const { accounts, manager } = await setUp();
    await accounts.saveAll([{ balance: 0 }, { balance: 0 }]);
    const update = (balance: number) => manager.update(Account, [1, 2], { balance, version: 1 });
    const results = await runInTransaction(() => Promise.allSettled([update(1), update(2)]));
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    const rows = await manager.find(Account, { order: { id: 'ASC' } });
    expect(rows.map(({ balance }) => balance)).toEqual([1, 1, 0]);
  });

  it('leaves alone an update that handles the version itself, or that matches no row', async () => {
    const { manager, stored } = await setUp();
    await manager.update(Account, { id: 1, version: 1 }, { balance: 1, version: 5 });
    await manager.update(Account, 1, { version: 9 });
    expect((await manager.update(Account, 2, { balance: 3, version: 1 })).affected).toBe(0);
    await failureOf(manager.update(Account, {}, { balance: 3, version: 9 }));
    await failureOf(manager.update(Account, { id: undefined }, { balance: 3, version: 9 }));
    expect(await stored()).toEqual({ balance: 1, version: 9 });
  });
});
