import { AfterUpdate, BeforeUpdate, Column, Entity, PrimaryColumn } from 'typeorm';
import { PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { classifyError, currentTransaction, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { failureOf, gate } from '../support/timing';
import { Account, managed, Memo, Owner, Tag, useBank } from './bank';

@Entity('secrets')
class Secret {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') text!: string;
  @BeforeUpdate() lock() {
    this.text = `locked ${this.text}`;
  }
  @AfterUpdate() unlock() {
    this.text = this.text.slice(7);
  }
}

@Entity('folders')
@Tree('materialized-path')
class Folder {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @TreeParent() parent!: Folder | null;
  @TreeChildren({ cascade: true }) children!: Folder[];
}

const NESTED = { propagation: 'NESTED' } as const;
const undone = (work: () => Promise<unknown>) =>
  failureOf(runInTransaction(() => work().then(() => Promise.reject(new Error('no'))), NESTED));

describe.each(KINDS)('managed entities on %s', (kind) => {
  const open = useBank(kind, [Secret, Folder]);
  const lock = { lock: { mode: 'pessimistic_write' } } as const;

  test('a row is one object by every path, and unchanged ones cost nothing', async () => {
    const { accounts, owners, manager, verbs } = await open();
    await managed(async () => {
      const account = await accounts.getById(1);
      expect(await accounts.findById(1)).toBe(account);
      expect(await manager.findOneBy(Account, { id: 1 })).toBe(account);
      expect(verbs()).toEqual(['SELECT']);
      const builder = manager.createQueryBuilder(Account, 'a').where('a.id = 1');
      const others = [
        (await accounts.findByBalanceGreaterThan(0)).find(({ id }) => id === 1),
        await accounts.bySql({ id: 1 }),
        (await manager.findAndCount(Account, { order: { id: 'ASC' }, take: 1 }))[0][0],
        await builder.clone().callListeners(false).getOne(),
        (await builder.getRawAndEntities()).entities[0],
        (await owners.getById(1, { relations: { accounts: true } })).accounts.find(
          (a) => a.id === 1,
        ),
      ];
      for (const other of others) expect(other).toBe(account);
      const relations = { owner: { memos: true } };
      const [again] = await manager.find(Account, {
        where: { id: 1 },
        relations,
        relationLoadStrategy: 'query',
      });
      expect(again.owner).toBe(await owners.getById(1));
      expect(await again.owner!.memos[0].owner).toBe(again.owner);
      await accounts.count();
      again.owner!.accounts.reverse();
      verbs();
      await accounts.getById(1);
    });
    expect(verbs()).toEqual([]);
  });

  test('changes, also in place, are written after the hooks, in the order of their keys', async () => {
    const { accounts, owners, manager, balances, sent } = await open({ currentUser: () => 'ann' });
    await managed(async () => {
      const [owner, second, first] = [
        await owners.getById(1),
        await accounts.getById(2),
        await accounts.getById(1),
      ];
      second.limits!.daily.push(6);
      second.flags!.push('b');
      second.due!.setFullYear(2031);
      owner.address.city = 'Bergen';
      currentTransaction()!.beforeCommit(() => (first.balance = 7));
      sent.length = 0;
    });
    expect(
      sent
        .filter((sql) => sql.startsWith('UPDATE'))
        .map((sql) => /balance\W+ =|limits|city/.exec(sql)![0].slice(0, 4)),
    ).toEqual(['bala', 'limi', 'city']);
    expect((await balances())[0]).toBe(7);
    expect(await manager.findOneBy(Account, { id: 2 })).toMatchObject({
      limits: { daily: [5, 6] },
      flags: ['a', 'b'],
      due: new Date(2031, 0),
    });
    expect(await owners.getById(1)).toMatchObject({
      address: { city: 'Bergen' },
      version: 2,
      editor: 'ann',
    });
  });

  test('a query sees the changes, and a stream is not managed', async () => {
    const { accounts, manager, balances } = await open();
    await managed(async () => {
      (await accounts.getById(1)).balance = 500;
      expect(await accounts.findByBalanceGreaterThan(100)).toHaveLength(1);
      (await accounts.getById(2)).balance = 600;
      expect(await manager.query('select id from accounts where balance = 600')).toHaveLength(1);
      (await accounts.getById(3)).balance = 700;
      const seen: number[] = [];
      for await (const account of accounts.streamByKind('giro')) seen.push(account.balance--);
      expect(seen).toEqual([500, 600, 700, 100, 100, 100]);
    });
    expect(await balances()).toEqual([500, 600, 700, 100, 100, 100]);
  });

  test('a change that is not valid, or stale, fails the transaction', async () => {
    const { accounts, owners, balances } = await open();
    const invalid = managed(async () => {
      (await accounts.getById(1)).balance = 1;
      (await accounts.getById(2)).balance = -5000;
    });
    expect(await failureOf(invalid)).toMatchObject({ code: 'ENTITY_VALIDATION' });
    const stale = managed(async () =>
      Object.assign(await owners.getById(1), { name: 'x', version: 9 }),
    );
    expect(await failureOf(stale)).toMatchObject({ code: 'OPTIMISTIC_LOCK' });
    const rekeyed = managed(async () => ((await accounts.getById(1)).id = 2));
    expect((await failureOf(rekeyed)).message).toMatch(/key of a managed Account has been changed/);
    expect(await balances()).toEqual(Array(6).fill(100));
  });

  test('updates that travel together each get their own answer', async () => {
    const { manager, owners, database, column } = await open();
    const rename = (names: string[]) =>
      managed(async () => {
        const tags = await Promise.all([1, 2, 3].map((id) => manager.findOneBy(Tag, { id })));
        tags.forEach((tag, at) => (tag!.name = names[at]));
      });
    const clash = await failureOf(rename(['a', 'tag 3', 'c']));
    expect([classifyError(clash), clash.parameters[0]]).toEqual(['unique', 'tag 3']);
    await rename(['a', 'b', 'c']);
    expect(await column('tags', 'name')).toEqual(['a', 'b', 'c']);

    await database.query('update owners set version = id * 10');
    const renameOwners = (meanwhile = async () => {}) =>
      managed(async () => {
        const all = await owners.findAll(undefined, { sort: { id: 'ASC' } });
        await meanwhile();
        for (const owner of all) owner.name += '!';
        return all;
      });
    expect((await renameOwners()).map(({ version }) => version)).toEqual([11, 21, 31]);
    if (kind === 'sqlite') return;
    const theirs = async () =>
      void (await database.query('update owners set version = 0 where id = 2'));
    expect(await failureOf(renameOwners(theirs))).toMatchObject({
      code: 'OPTIMISTIC_LOCK',
      version: 21,
    });
    expect(await column('owners', 'version')).toEqual([11, 0, 31]);
  });

  test('what listeners do to an entity is written once', async () => {
    const { manager, column } = await open();
    await manager.insert(Secret, { id: 1, text: 'a' });
    const secret = await managed(async () =>
      Object.assign((await manager.findOneBy(Secret, { id: 1 }))!, { text: 'b' }),
    );
    expect([secret.text, await column('secrets', 'text')]).toEqual(['b', ['locked b']]);
  });

  test('a subscriber gets managed objects, and its changes are written', async () => {
    const { owners, manager, units, column } = await open();
    const afterUpdate = async ({ entity }) =>
      void ((await owners.getById(entity.ownerId)).name += '!');
    units.dataSource().subscribers.push({ listenTo: () => Account, afterUpdate } as any);
    await managed(async () => {
      for (const account of await manager.findBy(Account, { ownerId: 1 })) account.balance++;
    });
    expect((await column('owners', 'name'))[0]).toBe('owner 1!!');
  });

  test('of a collection only the changes are written, however it was loaded', async () => {
    const { owners, accounts, manager, column, database } = await open();
    await managed(async () => {
      const [first] = await manager.find(Owner, {
        where: { accounts: { id: 1 } },
        relations: { accounts: true, memos: true, tags: true },
      });
      expect(first.accounts).toHaveLength(1);
      const second = await owners.getById(2, { relations: { memos: true } });
      first.name = 'renamed';
      first.accounts.push(await accounts.getById(5));
      first.tags = [(await manager.findOneBy(Tag, { id: 3 }))!];
      second.memos.push(first.memos.pop()!, manager.create(Memo, { text: 'new' }));
      second.memos.shift()!.text = 'changed, then an orphan';
    });
    expect(await column('accounts', 'owner_id')).toEqual([1, 1, 2, 2, 1, 3]);
    expect(await column('memos', 'text')).toEqual(['memo 1', 'memo 3', 'new']);
    expect(await column('memos', 'owner_id')).toEqual([2, 3, 2]);
    expect(
      (await database.query('select * from owner_tags order by 1')).map(
        (row) => Object.values(row)[1],
      ),
    ).toEqual([3, 2, 3]);
  });

  test('a foreign key and its relation may each be changed', async () => {
    const { owners, accounts, manager, column } = await open();
    await managed(async () => {
      const [first, second, third] = await accounts.findAllById([1, 2, 3], {
        relations: { owner: true },
        sort: { id: 'ASC' },
      });
      first.ownerId = 3;
      second.owner = await owners.getById(2);
      third.owner = manager.create(Owner, { id: 4, name: 'new' });
      await owners.save(third.owner);
      expect((await owners.getById(3, { relations: { accounts: true } })).accounts).toContain(
        first,
      );
      const memo = (await manager.findOneBy(Memo, { id: 1 }))!;
      memo.owner = Promise.resolve(second.owner);
      first.balance = second.balance = 1;
    });
    expect(await column('accounts', 'owner_id')).toEqual([3, 2, 4, 2, 3, 3]);
    expect(await column('memos', 'owner_id')).toEqual([2, 2, 3]);
  });

  test('a saved entity is managed, a removed one is not, and a partial one erases nothing', async () => {
    const { accounts, manager, column, verbs } = await open();
    await managed(async () => {
      const memo = await manager.save(manager.create(Memo, { text: 'a' }));
      verbs();
      expect(await manager.findOneBy(Memo, { id: memo.id })).toBe(memo);
      expect(verbs()).toEqual([]);
      memo.text = 'b';
      const plain = await accounts.save({ id: 7, balance: 1, kind: 'new' } as Account);
      expect(await accounts.getById(7)).toBe(plain);
      expect(plain).toBeInstanceOf(Account);
      const doomed = await accounts.getById(6);
      doomed.balance = 0;
      await accounts.remove(doomed);
      expect(await accounts.findById(6)).toBeNull();
      const [partial] = await manager.find(Account, {
        where: { id: 1 },
        select: { id: true, balance: true },
      });
      partial.balance = 5;
      await accounts.count();
      expect(await accounts.getById(1)).toMatchObject({ balance: 5, kind: 'giro', flags: ['a'] });
      const copy = await accounts.save({ id: 1, balance: 6 } as Account);
      expect([copy === partial, (await accounts.getById(1)).balance]).toEqual([false, 6]);
    });
    expect((await column('memos', 'text')).at(-1)).toBe('b');
    expect(await column('accounts', 'kind')).toEqual([...Array(5).fill('giro'), 'new']);
  });

  test('other SQL leaves no stale object to be served or written back', async () => {
    const { accounts, manager, balances } = await open();
    await managed(async () => {
      const [first, second] = [await accounts.getById(1), await accounts.getById(2)];
      await manager.query('update accounts set balance = balance + 1');
      second.kind = 'changed';
      expect(await accounts.getById(1)).toBe(first);
      first.balance += 10;
      await accounts.updateById(3, { balance: 3 });
      await accounts.getById(4);
      await accounts.deleteById(4);
      expect(await accounts.findById(4)).toBeNull();
    });
    expect(await balances()).toEqual([111, 101, 3, 101, 101]);
    const lost = (sql: string) =>
      managed(async () => {
        const account = await accounts.getById(1);
        await manager.query(sql);
        account.balance -= 1;
      }).catch(({ message }) => message);
    expect(await lost('update accounts set balance = 0')).toMatch(/its balance was changed both/);
    expect(await lost('delete from accounts')).toMatch(/its row has been deleted/);
    expect(await balances()).toEqual([111, 101, 3, 101, 101]);
  });

  test('a cached result does not turn an object back', async () => {
    const { accounts, manager, balances } = await open({ unit: { cache: { duration: 60_000 } } });
    const cached = () => manager.find(Account, { cache: true });
    await cached();
    await managed(async () => {
      const account = await accounts.getById(1);
      account.balance += 1;
      await manager.query('update tags set name = name');
      expect(await cached()).toContain(account);
      account.balance += 1;
    });
    expect((await balances())[0]).toBe(102);
  });

  if (kind !== 'sqlite') {
    test('a locking read renews the object, and an ordinary one does not', async () => {
      const { accounts, manager, database, balances } = await open();
      const reads = [
        () => accounts.getById(1, lock),
        () => manager.findOne(Account, { where: { id: 1 }, ...lock }),
        () => manager.createQueryBuilder(Account, 'a').setLock('pessimistic_write').getMany(),
        () => manager.query('select id from accounts for update').then(() => accounts.getById(1)),
      ];
      const options = { isolation: 'READ COMMITTED' };
      for (const read of reads) {
        await managed(async () => {
          const account = await accounts.getById(1);
          const before = account.balance;
          await database.query('update accounts set balance = balance + 10');
          await accounts.findAll();
          expect(account.balance).toBe(before);
          await read();
          account.balance += 1;
        }, options);
      }
      expect((await balances())[0]).toBe(144);
    });

    test('opposite transfers do not deadlock, and only changed columns are written', async () => {
      const { accounts, column, database } = await open();
      const loaded = [gate(), gate()];
      const go = gate();
      const move = (from: number, to: number) =>
        managed(async () => {
          const pair = [await accounts.getById(from), await accounts.getById(to)];
          loaded[from - 1].open();
          await go;
          for (const account of pair) account.balance = from;
        });
      const both = Promise.all([move(1, 2), move(2, 1)]);
      await Promise.all(loaded);
      await database.query(`update accounts set kind = 'theirs'`);
      go.open();
      await both;
      expect(new Set(await column('accounts', 'kind'))).toEqual(new Set(['theirs']));
    });
  }

  test('a rolled-back savepoint puts its objects back', async () => {
    const { accounts, owners, manager, balances, column } = await open();
    await managed(async () => {
      const account = await accounts.getById(1);
      const owner = await owners.getById(1, { relations: { memos: true } });
      const { limits } = account;
      account.balance = 50;
      let inner!: Account;
      const change = async () => {
        account.balance = 1;
        limits!.daily.push(9);
        owner.memos.push(manager.create(Memo, { text: 'gone' }));
        (inner = await accounts.getById(2)).balance = 2;
        await accounts.count();
        account.kind = 'unwritten';
      };
      const check = () => {
        expect(account).toMatchObject({ balance: 50, kind: 'giro', limits: { daily: [5] } });
        expect([
          account.limits === limits,
          owner.memos.length,
          owner.version,
          inner.balance,
        ]).toEqual([true, 1, 1, 100]);
      };
      await undone(change);
      check();
      await manager.query('savepoint mine');
      await change();
      await manager.query('rollback to savepoint mine');
      check();
      const runner = manager.connection.createQueryRunner();
      await runner.startTransaction();
      await runner.query('select 1');
      account.balance = 2;
      await runner.rollbackTransaction();
      await runner.release();
      check();
      const tag = (await manager.findOneBy(Tag, { id: 1 }))!;
      await failureOf(runInTransaction(async () => (tag.name = 'tag 2'), NESTED));
      expect(tag.name).toBe('tag 1');
    });
    expect(await balances()).toEqual([50, 100, 100, 100, 100, 100]);
    expect(await column('memos', 'id')).toHaveLength(3);
  });

  test('parallel work loses no change', async () => {
    const { accounts, balances } = await open();
    await managed(async () => {
      const add = async (amount: number) => {
        (await accounts.getById(1)).balance += amount;
        await accounts.count();
        (await accounts.getById(1)).balance += amount;
      };
      await Promise.all([1, 2, 3].map(add));
      await Promise.all([
        runInTransaction(() => add(10), NESTED),
        undone(() => add(1000)),
        runInTransaction(() => add(20), NESTED),
      ]);
    });
    expect((await balances())[0]).toBe(172);
  });

  test('a call that joins shares the context, or has its own until it returns', async () => {
    const { accounts, manager, balances } = await open();
    await runInTransaction(async () => {
      const own = await managed(async () => {
        const account = await accounts.getById(1);
        expect(await runInTransaction(() => accounts.getById(1))).toBe(account);
        return Object.assign(account, { balance: 1 });
      });
      expect(await manager.findOneBy(Account, { id: 1 })).toEqual(own);
      own.balance = 2;
      (await accounts.getById(2)).balance = 2;
    });
    expect((await balances()).slice(0, 2)).toEqual([1, 100]);
  });

  test('the config makes it the default for its own units', async () => {
    const other = await useOther();
    const { accounts, manager, balances } = await open({ managed: true });
    await runInTransaction(async () => void (await accounts.getById(1)).balance++);
    await manager.transaction(
      async (own) => void (await own.findOneBy(Account, { id: 2 }))!.balance++,
    );
    await runInTransaction(async () => void (await accounts.getById(3)).balance++, {
      managed: false,
    });
    expect((await balances()).slice(0, 3)).toEqual([101, 101, 100]);
    await runInTransaction(async () => {
      (await other.accounts.getById(1)).balance++;
      await managed(async () => void (await other.accounts.getById(2)).balance++);
    });
    expect((await other.balances()).slice(0, 2)).toEqual([100, 101]);
  });
  const useOther = useBank(kind);

  test('a change in a read-only call is an error', async () => {
    const { accounts, balances } = await open();
    const change = async () => void (await accounts.getById(1)).balance++;
    const readOnly = { readOnly: true, name: 'report' };
    const refused = /'report' is read-only, but has changed Account.balance/;
    await expect(managed(change, readOnly)).rejects.toThrow(refused);
    await expect(managed(() => runInTransaction(change, readOnly))).rejects.toThrow(refused);
    await expect(runInTransaction(() => managed(change, readOnly))).rejects.toThrow(refused);
    await managed(async () => {
      await change();
      expect(
        await runInTransaction(() => accounts.findByBalanceGreaterThan(100), readOnly),
      ).toHaveLength(1);
    });
    expect((await balances())[0]).toBe(101);
  });

  test('a tree keeps the children that were not loaded', async () => {
    const { manager, column } = await open();
    const tree = manager.getTreeRepository(Folder);
    let parent: Folder | null = null;
    for (const name of ['a', 'b', 'c']) parent = await tree.save(tree.create({ name, parent }));
    await managed(() => tree.findAncestorsTree(parent!), { readOnly: true });
    await managed(async () => {
      const [root] = await tree.findTrees({ depth: 1 });
      root.children[0].name = 'B';
      root.children[0].children.push(tree.create({ name: 'd' }));
    });
    expect(await column('folders', 'name')).toEqual(['a', 'B', 'c', 'd']);
    expect(await column('folders', '"parentId"')).toEqual([null, 1, 2, 2]);
  });

  test('a context has a limit', async () => {
    const { accounts } = await open({ maxManaged: 5 });
    await expect(managed(() => accounts.findAll())).rejects.toThrow(
      /at most 5 .* streams.* clear\(\)/,
    );
    await expect(runInTransaction(() => {}, { managed: {} as any })).rejects.toThrow(
      /managed must be true, false or a PersistenceContext/,
    );
  });
});
