// MariaDB gives a locking read the newest row, and any other read the snapshot of the first.
import { Column, Entity, In, ManyToOne, OneToMany, PrimaryColumn, VersionColumn } from 'typeorm';
import { CrudRepository, OptimisticLockError, runInTransaction } from 'typeorm-units';
import { SERVER_KINDS } from '../support/databases';
import { collect, idsOf, useUnit } from './library';

@Entity('owner')
class Owner {
  @PrimaryColumn('int') id!: number;
  @Column('int') credit!: number;
}

class Funds {
  @PrimaryColumn('int') id!: number;
  @Column('int') balance!: number;
  @Column('varchar', { default: '' }) note!: string;
  @ManyToOne(() => Owner, { eager: true, nullable: false, cascade: ['update'] }) owner!: Owner;
}

@Entity('account')
class Account extends Funds {}

@Entity('deposit')
class Deposit extends Funds {
  @VersionColumn({ default: 1 }) version!: number;
  @OneToMany(() => Memo, (memo) => memo.deposit) memos!: Memo[];
}

@Entity('memo')
class Memo {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Deposit, (deposit) => deposit.memos, { orphanedRowAction: 'delete' })
  deposit!: Deposit;
}

const lock = { mode: 'pessimistic_write' } as const;
const skipping = { lock: { ...lock, onLocked: 'skip_locked' }, sort: { id: 'ASC' }, limit: 1 };

describe.each(SERVER_KINDS)('on %s', (kind) => {
  const openEmpty = useUnit(kind, [Owner, Account, Deposit, Memo]);

  async function open(entity: typeof Funds = Account, unit = {}) {
    const { units, manager, database } = await openEmpty({ unit });
    await manager.insert(Owner, { id: 1, credit: 100 });
    await manager.insert(
      entity,
      [1, 2].map((id) => ({ id, balance: 100, owner: { id: 1 } })),
    );
    const accounts: any = units.repository(class extends CrudRepository(entity, ['streamById']) {});
    const balances = async () =>
      (await accounts.findAll(undefined, { sort: { id: 'ASC' } })).map((a) => a.balance);
    return { accounts, manager, database, balances };
  }

  describe.each([
    [Account, false],
    [Account, true],
    [Deposit, false],
    [Deposit, true],
  ])('a locked %p, with managed: %s', (entity, managed) => {
    const table = entity.name.toLowerCase();
    const raise = entity === Deposit ? ', version = version + 1' : '';

    it.each<[string, (accounts: any) => Promise<Funds>]>([
      ['by key', (accounts) => accounts.getById(1, { lock })],
      ['by a worker', (accounts) => accounts.findOne({}, skipping)],
      [
        'in part',
        (accounts) =>
          accounts.getById(1, { lock, select: { balance: true }, relations: { owner: true } }),
      ],
      [
        'in a stream',
        async (accounts) => (await collect<Funds>(accounts.streamById(1, { lock })))[0],
      ],
    ])(
      'stores a change back to the value of an earlier read, if it was read %s',
      async (_, take) => {
        const { accounts, database, balances } = await open(entity);
        await runInTransaction(
          async () => {
            await accounts.count();
            await database.query(`UPDATE ${table} SET balance = 70${raise} WHERE id = 1`);
            const account = await take(accounts);
            account.balance += 30;
            await accounts.save(account);
          },
          { managed },
        );
        expect(await balances()).toEqual([100, 100]);
      },
    );

    it('is updated if it is newer than an earlier read', async () => {
      const { accounts, database, balances } = await open(entity);
      await runInTransaction(
        async () => {
          await accounts.count();
          await database.query(`INSERT INTO ${table} (id, balance, "ownerId") VALUES (3, 70, 1)`);
          const account = await accounts.getById(3, { lock });
          account.balance += 5;
          if (!managed) await accounts.save(account);
        },
        { managed },
      );
      expect(await balances()).toEqual([100, 100, 75]);
    });

    it('stores the change of a related entity that was loaded with it', async () => {
      const { accounts, database } = await open(entity);
      await runInTransaction(
        async () => {
          await accounts.count();
          await database.query('UPDATE owner SET credit = 70');
          const account = await accounts.getById(1, { lock });
          account.owner.credit += 30;
          if (!managed) await accounts.save(account);
        },
        { managed },
      );
      expect(await database.query('SELECT credit FROM owner')).toEqual([{ credit: 100 }]);
    });
  });

  it('stores the change of a managed entity that a manager has locked after a plain read', async () => {
    const { accounts, manager, database, balances } = await open();
    await runInTransaction(
      async () => {
        const account = await accounts.getById(1);
        await database.query('UPDATE account SET balance = 70 WHERE id = 1');
        await manager.find(Account, { where: { id: 1 }, lock, loadEagerRelations: false });
        account.balance += 30;
      },
      { managed: true },
    );
    expect(await balances()).toEqual([100, 100]);
  });

  it('takes no snapshot with a lock, so that a later read sees what has been committed since', async () => {
    const { accounts, manager, database } = await open();
    await runInTransaction(async () => {
      await accounts.findAll({ id: In([1, 2]) }, { lock });
      await database.query('INSERT INTO memo (id) VALUES (1)');
      expect(await manager.count(Memo)).toBe(1);
    });
  });

  it('gives two skipping workers an account each, although these have one owner', async () => {
    const { accounts } = await open();
    const take = () => accounts.findAll({}, skipping);
    const taken = await runInTransaction<any>(async () => [
      ...(await take()),
      ...(await runInTransaction<any>(take, { propagation: 'REQUIRES_NEW' })),
    ]);
    expect(idsOf(taken)).toEqual([1, 2]);
  });

  if (kind === 'mariadb') {
    it('refuses a stale version where it would compare a collection with the snapshot', async () => {
      const { accounts, database } = await open(Deposit);
      await database.query('INSERT INTO memo VALUES (1, 1)');
      const saved = runInTransaction(async () => {
        await accounts.count();
        await database.query('UPDATE memo SET "depositId" = 2; UPDATE deposit SET version = 2');
        const deposit = await accounts.getById(1, { lock, relations: { memos: true } });
        await accounts.save(Object.assign(deposit, { balance: 5 }));
      });
      await expect(saved).rejects.toThrow(OptimisticLockError);
      expect(await database.query('SELECT * FROM memo')).toEqual([{ id: 1, depositId: 2 }]);
    });

    it('saves most rows of a table without waiting for another that is locked', async () => {
      const { accounts, manager, balances } = await open();
      await manager.insert(
        Account,
        [3, 4, 5, 6].map((id) => ({ id, balance: 100, owner: { id: 1 } })),
      );
      const take = (id: number) => accounts.getById(id, { lock, relations: { owner: false } });
      const other = async () => {
        const taken = await Promise.all([1, 2, 3, 4, 5].map(take));
        await accounts.saveAll(taken.map((one) => Object.assign(one, { balance: 5 })));
      };
      await runInTransaction(async () => {
        await take(6);
        await runInTransaction(other, { propagation: 'REQUIRES_NEW' });
      });
      expect(await balances()).toEqual([5, 5, 5, 5, 5, 100]);
    });

    it('forgets a lock that a savepoint has released', async () => {
      const { accounts, database } = await open();
      await runInTransaction(async () => {
        let account!: Account;
        const fail = async () => {
          account = await accounts.getById(1, { lock });
          throw new Error('undone');
        };
        await expect(runInTransaction(fail, { propagation: 'NESTED' })).rejects.toThrow('undone');
        await accounts.count();
        await database.query(`UPDATE account SET note = 'theirs' WHERE id = 1`);
        await accounts.save(Object.assign(account, { balance: 5 }));
      });
      expect(await accounts.getById(1)).toMatchObject({ balance: 5, note: 'theirs' });
    });

    it('does not take a relation that is loaded by a query of its own for locked', async () => {
      const { accounts, database } = await open(Account, { relationLoadStrategy: 'query' });
      await runInTransaction(async () => {
        const account = await accounts.getById(1, { lock });
        await database.query('UPDATE owner SET credit = 70');
        await accounts.save(Object.assign(account, { balance: 5 }));
      });
      expect(await database.query('SELECT credit FROM owner')).toEqual([{ credit: 70 }]);
    });

    it('does not wait for a related row with nowait', async () => {
      const { accounts } = await open();
      const other = () => accounts.getById(2, { lock: { ...lock, onLocked: 'nowait' } });
      await runInTransaction(async () => {
        await accounts.getById(1, { lock });
        await expect(
          runInTransaction(other, { propagation: 'REQUIRES_NEW' }),
        ).rejects.toMatchObject({ code: 'ER_LOCK_WAIT_TIMEOUT' });
      });
    });

    it('compares an entity that is not locked with the snapshot, which spares the changes of others', async () => {
      const { accounts, database } = await open();
      await runInTransaction(async () => {
        const plain = await accounts.getById(2);
        await database.query(`UPDATE account SET note = 'theirs' WHERE id = 2`);
        const locked = await accounts.getById(1, { lock });
        await accounts.saveAll([locked, plain].map((one) => Object.assign(one, { balance: 5 })));
      });
      expect(await database.query('SELECT balance, note FROM account ORDER BY id')).toEqual([
        { balance: 5, note: '' },
        { balance: 5, note: 'theirs' },
      ]);
    });
  }
});
