import { AfterLoad, Column, Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { CrudRepository, Query } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Tag, useUnit } from './library';

@Entity()
class Account {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('int') balance = 0;
  @Column('varchar', { nullable: true }) note!: string | null;
  @Column('varchar', { nullable: true, select: false }) secret!: string | null;
}

@Entity()
class Card {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('varchar', { nullable: true }) note!: string | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];

  @AfterLoad() fill() {
    this.note ??= '';
    this.tags ??= [];
  }
}

abstract class Accounts extends CrudRepository(Account) {
  @Query('select id, name from account', { result: 'one' }) only: any;
  @Query('select id, name from account order by id', { result: 'page' }) page: any;
}
class Cards extends CrudRepository(Card) {}

describe.each(KINDS)('saving a partly loaded entity on %s', (kind) => {
  const open = useUnit(kind, [Account, Card, Tag]);
  const stored = { id: 1, name: 'a', balance: 50, note: 'kept', secret: 'kept' };

  it.each<[string, (accounts: Accounts) => Promise<Account>]>([
    ['relations', (accounts) => accounts.getById(1, { relations: {} })],
    ['a @Query', (accounts) => accounts.only()],
    ['a paged @Query', async (accounts) => (await accounts.page({ page: 0, size: 1 })).items[0]],
  ])('keeps the columns that were left out by %s', async (_, load) => {
    const { units, manager, database } = await open();
    await manager.insert(Account, { ...stored });
    const accounts = units.repository(Accounts);
    const account = await load(accounts);
    for (const name of ['b', 'c']) await accounts.save(Object.assign(account, { name }));
    expect(await database.query('SELECT * FROM account')).toEqual([{ ...stored, name: 'c' }]);
  });

  it('stores nothing that a listener or subscriber has filled in', async () => {
    const subscriber = { listenTo: () => Account, afterLoad: (account) => (account.note ??= '') };
    const { units, manager } = await open();
    units.dataSource().subscribers.push(subscriber);
    await manager.insert(Account, { ...stored });
    await manager.save(Card, { ...stored, tags: [await manager.save(Tag, { name: 'gold' })] });
    const repositories: any[] = [units.repository(Accounts), units.repository(Cards)];
    for (const repository of repositories) {
      const found = await repository.getById(1, { select: { name: true } });
      await repository.save(Object.assign(found, { name: 'b' }));
      expect(await repository.getById(1)).toMatchObject({ name: 'b', note: 'kept' });
    }
    expect(await manager.countBy(Card, { tags: { name: 'gold' } })).toBe(1);
  });
});
