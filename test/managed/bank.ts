import { Min } from 'class-validator';
import { Column, DeleteDateColumn, Entity, JoinColumn, JoinTable, ManyToMany } from 'typeorm';
import { ManyToOne, OneToMany, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { VersionColumn, type EntityManager } from 'typeorm';
import { CrudRepository, ModifiedBy, Query, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import type { Kind } from '../support/databases';

export class Address {
  @Column('varchar', { nullable: true }) city!: string | null;
}

@Entity('tags')
export class Tag {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { unique: true }) name!: string;
}

@Entity('owners')
export class Owner {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column(() => Address, { prefix: false }) address!: Address;
  @OneToMany(() => Account, (account) => account.owner) accounts!: Account[];
  @OneToMany(() => Memo, (memo) => memo.owner, { cascade: true }) memos!: Memo[];
  @ManyToMany(() => Tag) @JoinTable({ name: 'owner_tags' }) tags!: Tag[];
  @VersionColumn() version!: number;
  @ModifiedBy() editor!: string | null;
}

@Entity('accounts')
export class Account {
  @PrimaryColumn('int') id!: number;
  @Column('int') @Min(-1000) balance!: number;
  @Column('varchar') kind: string = 'plain';
  @Column('simple-json', { nullable: true }) limits!: { daily: number[] } | null;
  @Column('simple-array', { nullable: true }) flags!: string[] | null;
  @Column({ type: Date, nullable: true }) due!: Date | null;
  @Column('int', { name: 'owner_id', nullable: true }) ownerId!: number | null;
  @ManyToOne(() => Owner, (owner) => owner.accounts)
  @JoinColumn({ name: 'owner_id' })
  owner!: Owner | null;
  @DeleteDateColumn({ name: 'closed' }) closed!: Date | null;
}

@Entity('memos')
export class Memo {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') text!: string;
  @ManyToOne(() => Owner, (owner) => owner.memos, { orphanedRowAction: 'delete', lazy: true })
  @JoinColumn({ name: 'owner_id' })
  owner!: Promise<Owner>;
}

export class Accounts extends CrudRepository(Account, [
  'findByBalanceGreaterThan',
  'streamByKind',
  'updateById',
]) {
  @Query('select * from accounts where id = :id', { result: 'one' })
  bySql!: (by: { id: number }) => Promise<Account | null>;
}
export class Owners extends CrudRepository(Owner) {}

export const ENTITIES = [Tag, Owner, Account, Memo];

/** Owner n has the accounts 2n-1 and 2n, each with 100, the memo n and the tag n. */
export async function fill(manager: EntityManager) {
  const ids = [1, 2, 3];
  await manager.insert(
    Tag,
    ids.map((id) => ({ id, name: `tag ${id}` })),
  );
  await manager.insert(
    Owner,
    ids.map((id) => ({ id, name: `owner ${id}`, address: { city: 'Oslo' } })),
  );
  const account = (id: number) => ({
    ...{ id, balance: 100, kind: 'giro', ownerId: Math.ceil(id / 2) },
    ...{ limits: { daily: [5] }, flags: ['a'], due: new Date(2030, 0) },
  });
  await manager.insert(Account, [1, 2, 3, 4, 5, 6].map(account));
  for (const id of ids) {
    await manager.query(`insert into memos (text, owner_id) values ('memo ${id}', ${id})`);
    await manager.query(`insert into owner_tags values (${id}, ${id})`);
  }
}

export const managed = <T>(work: () => Promise<T>, options = {}) =>
  runInTransaction(work, { managed: true, ...options });

export function useBank(kind: Kind, more: any[] = []) {
  const open = useUnit(kind, [...ENTITIES, ...more]);
  return async (config: Parameters<typeof open>[0] = {}) => {
    const opened = await open(config);
    const { manager, units, sent, database } = opened;
    await fill(manager);
    sent.length = 0;
    const column = async (table: string, name: string) =>
      (await database.query(`select ${name} as v from ${table} order by id`)).map(({ v }) => v);
    const balances = () => column('accounts', 'balance');
    const verbs = () => sent.splice(0).map((sql) => sql.slice(0, 6).toUpperCase());
    const [accounts, owners] = [units.repository(Accounts), units.repository(Owners)];
    return { ...opened, accounts, owners, column, balances, verbs };
  };
}
