// An object must say what its row holds, whatever else has read or written that.
import { PersistenceContext, runInTransaction } from 'typeorm-units';
import { Account, managed, Memo, Owner, Tag, useBank } from './bank';
import { KINDS } from '../support/databases';

describe.each(KINDS)('on %s', (kind) => {
  const open = useBank(kind);
  // These need a second writer.
  const onPostgres = kind === 'postgres' ? test : () => {};
  const lock = { mode: 'pessimistic_write' } as const;
  const subscribe = (manager: any, subscriber: any) =>
    manager.connection.subscribers.push(subscriber);

  onPostgres('a locking read that finds nothing leaves no stale object', async () => {
    const { manager, accounts, database } = await open();
    await managed(async () => {
      await accounts.getById(1);
      await database.query(`update accounts set kind = 'frozen' where id = 1`);
      expect(await manager.findOne(Account, { where: { id: 1, kind: 'giro' }, lock })).toBeNull();
      expect((await accounts.getById(1)).kind).toBe('frozen');
    });
  });

  onPostgres('a row that a locking read has found deleted is not served', async () => {
    const { manager, accounts, database } = await open();
    await managed(async () => {
      await accounts.getById(1);
      await database.query(`delete from accounts where id = 1`);
      expect(await manager.findOne(Account, { where: { id: 1 }, lock })).toBeNull();
      expect(await accounts.findById(1)).toBeNull();
    });
  });

  onPostgres('a locking builder renews a collection', async () => {
    const { manager, owners, database } = await open();
    await managed(async () => {
      await owners.getById(1, { relations: { accounts: true } });
      await database.query(`update accounts set owner_id = 1 where id = 3`);
      const owner = await manager
        .createQueryBuilder(Owner, 'o')
        .innerJoinAndSelect('o.accounts', 'a')
        .where('o.id = 1')
        .setLock('pessimistic_write')
        .getOneOrFail();
      expect(owner.accounts).toHaveLength(3);
    });
  });

  onPostgres('a locking read of some columns renews one that has its initial value', async () => {
    const { manager, accounts, database } = await open();
    await managed(async () => {
      await accounts.getById(1);
      await database.query(`update accounts set kind = 'plain' where id = 1`);
      const found = await manager.findOne(Account, {
        where: { id: 1 },
        select: { id: true, kind: true },
        lock,
      });
      expect(found!.kind).toBe('plain');
    });
  });

  test('a read of some columns after a bulk write renews one that has its initial value', async () => {
    const { manager, accounts } = await open();
    await managed(async () => {
      await accounts.getById(1);
      await manager.update(Account, 1, { kind: 'plain' });
      const found = await manager.findOne(Account, {
        where: { id: 1 },
        select: { id: true, kind: true },
      });
      expect(found!.kind).toBe('plain');
    });
  });

  onPostgres('an insert into another table does not switch off the version check', async () => {
    const { manager, owners, database } = await open();
    const work = managed(async () => {
      const owner = await owners.getById(1);
      const name = `${owner.name}!`;
      await database.query(`update owners set name = 'theirs', version = 2 where id = 1`);
      await manager.insert(Tag, { id: 9, name: 'log' });
      await owners.findAll();
      owner.name = name;
    });
    await expect(work).rejects.toMatchObject({ code: 'OPTIMISTIC_LOCK' });
  });

  test("a wizard's last step that inserts a log row keeps the version check", async () => {
    const { manager, owners, database } = await open();
    const context = new PersistenceContext();
    await managed(() => owners.getById(1), { managed: context, readOnly: true });
    await database.query(`update owners set name = 'theirs', version = 2 where id = 1`);
    const last = managed(
      async () => {
        await manager.insert(Tag, { id: 9, name: 'log' });
        (await owners.getById(1)).name = 'mine';
      },
      { managed: context },
    );
    await expect(last).rejects.toMatchObject({ code: 'OPTIMISTIC_LOCK' });
  });

  test('withDeleted gives the deleted members of a collection that was loaded before', async () => {
    const { manager } = await open();
    await manager.softDelete(Account, 1);
    await managed(async () => {
      const options = { where: { id: 1 }, relations: { accounts: true } };
      await manager.findOne(Owner, options);
      expect(
        (await manager.findOneOrFail(Owner, { ...options, withDeleted: true })).accounts,
      ).toHaveLength(2);
    });
  });

  test('a builder orders a collection that was loaded before', async () => {
    const { manager } = await open();
    await managed(async () => {
      await manager.findOne(Owner, {
        where: { id: 1 },
        relations: { accounts: true },
        order: { accounts: { id: 'ASC' } },
      });
      const owner = await manager
        .createQueryBuilder(Owner, 'o')
        .leftJoinAndSelect('o.accounts', 'a')
        .where('o.id = 1')
        .orderBy('a.id', 'DESC')
        .getOneOrFail();
      expect(owner.accounts[0]!.id).toBe(2);
    });
  });

  test('an afterInsert subscriber that sets a number on the new entity is written', async () => {
    const { manager, column } = await open();
    subscribe(manager, {
      listenTo: () => Memo,
      afterInsert: (e: any) => void (e.entity.text = `no. ${e.entity.id}`),
    });
    await managed(async () => {
      await manager.save(await manager.save(manager.create(Memo, { text: '' })));
    });
    expect((await column('memos', 'text'))[3]).toBe('no. 4');
  });

  test('a change made while the first save is under way is written', async () => {
    const { manager, column } = await open();
    await managed(async () => {
      const memo = manager.create(Memo, { text: 'first' });
      subscribe(manager, {
        afterQuery: (e: any) => void (/^INSERT/.test(e.query) && (memo.text = 'second')),
      });
      await manager.save(memo);
      expect((await manager.findOneByOrFail(Memo, { id: 4 })).text).toBe('second');
    });
    expect((await column('memos', 'text'))[3]).toBe('second');
  });

  test('a lazy relation set to a resolved promise is seen by the next query', async () => {
    const { manager, owners } = await open();
    await managed(async () => {
      const memo = await manager.findOneByOrFail(Memo, { id: 1 });
      memo.owner = Promise.resolve(await owners.getById(2));
      expect(await manager.countBy(Memo, { owner: { id: 2 } } as any)).toBe(2);
    });
  });

  test('a lazy relation is current after a bulk write', async () => {
    const { manager } = await open();
    await managed(async () => {
      const owner = async () => (await manager.findOneByOrFail(Memo, { id: 1 })).owner;
      await owner();
      await manager.query('update memos set owner_id = 2');
      expect((await owner()).id).toBe(2);
    });
  });

  test('a collection that was loaded as ids may be changed', async () => {
    const { manager, database } = await open();
    await managed(async () => {
      const owner = await manager.findOneOrFail(Owner, {
        where: { id: 1 },
        loadRelationIds: { relations: ['tags'] },
      });
      owner.tags = [{ id: 2 }] as any;
    });
    expect(
      await database.query('select "tagsId" as t from owner_tags where "ownersId" = 1'),
    ).toEqual([{ t: 2 }]);
  });

  test('emptying a collection that was loaded as ids is written', async () => {
    const { manager, database } = await open();
    await managed(async () => {
      const owner = await manager.findOneOrFail(Owner, {
        where: { id: 1 },
        loadRelationIds: { relations: ['tags'] },
      });
      owner.tags = [];
    });
    expect(await database.query('select * from owner_tags')).toHaveLength(2);
  });

  test('a nullable column that a patch leaves undefined is not erased', async () => {
    const { accounts, column } = await open();
    await accounts.save(Object.assign(await accounts.getById(2), { balance: 5, flags: undefined }));
    await managed(
      async () => void Object.assign(await accounts.getById(1), { balance: 5, flags: undefined }),
    );
    expect((await column('accounts', 'flags')).slice(0, 2)).toEqual(['a', 'a']);
  });

  test('an explicit save does not erase a column that is undefined', async () => {
    const { accounts, column } = await open();
    await managed(async () =>
      accounts.save(Object.assign(await accounts.getById(1), { balance: 5, flags: undefined })),
    );
    expect((await column('accounts', 'flags'))[0]).toBe('a');
  });

  test('changes to a saved copy and to the object that is then read both count', async () => {
    const { accounts, balances } = await open();
    const outside = await accounts.getById(1);
    await managed(async () => {
      await accounts.getById(1);
      await accounts.save(outside);
      outside.balance -= 10;
      (await accounts.getById(1)).balance -= 5;
    });
    expect((await balances())[0]).toBe(85);
  });

  test('refresh() renews the members of a collection', async () => {
    const { owners, database } = await open();
    const context = new PersistenceContext();
    const owner = await managed(() => owners.getById(1, { relations: { accounts: true } }), {
      managed: context,
      readOnly: true,
    });
    await database.query('update accounts set balance = 7');
    await context.refresh(owner);
    expect(owner.accounts[0]!.balance).toBe(7);
  });

  test('a call that has set the transaction aside cannot save its entities', async () => {
    const { accounts, manager } = await open();
    await managed(async () => {
      const account = await accounts.getById(1);
      for (const save of [() => accounts.save(account), () => manager.save(account)])
        await expect(runInTransaction(save, { propagation: 'REQUIRES_NEW' })).rejects.toThrow(
          /Pass its key instead/,
        );
    });
  });
});
