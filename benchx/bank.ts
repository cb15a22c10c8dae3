/** The data and the work that every contender is given. */
import 'reflect-metadata';
import {
  Column,
  Entity,
  PrimaryColumn,
  type DataSource,
  type DataSourceOptions,
  type EntityManager,
} from 'typeorm';
import { connectionOptions, type Connected } from './suite';

export const ACCOUNTS = 10_000;
export const BRANCHES = 500;
export const OPENING_BALANCE = 1_000_000;

@Entity('account')
export class Account {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') owner!: string;
  @Column('int') branch!: number;
  @Column('int') balance!: number;
}

/** Works on PostgreSQL and SQLite. */
export const SET_UP = [
  'CREATE TABLE account (id integer PRIMARY KEY, owner varchar NOT NULL, branch integer NOT NULL, balance integer NOT NULL)',
  `WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < ${ACCOUNTS - 1})
   INSERT INTO account SELECT i, 'owner ' || i, i % ${BRANCHES}, ${OPENING_BALANCE} FROM n`,
  'CREATE INDEX account_branch ON account (branch)',
  'ANALYZE',
];

/** Each method is one transaction. */
export interface Bank {
  get(id: number): Promise<Account | null | undefined>;
  list(branch: number): Promise<Account[]>;
  /** Loads both accounts, changes both balances and saves both. */
  transfer(from: number, to: number, amount: number): Promise<void>;
}

type Run = (work: () => Promise<unknown>) => Promise<unknown>;

/** For safety.ts. `run` has the library's default propagation, and `runNew` has `REQUIRES_NEW`. */
export interface Transactions {
  readonly run: Run;
  readonly runNew: Run;
  readonly insert: (id: number) => Promise<unknown>;
}

export const emptyAccount = (id: number): Account => ({ id, owner: '', branch: 0, balance: 0 });

export interface Contender extends Connected {
  readonly bank: Bank;
  readonly transactions?: Transactions;
}

export function typeormOptions(url: string | undefined): DataSourceOptions {
  return connectionOptions(url, [Account]);
}

/** The workloads as TypeORM's docs would write them, on whichever manager is current. */
export const withManager = {
  get: (manager: EntityManager, id: number) => manager.findOneBy(Account, { id }),
  list: (manager: EntityManager, branch: number) =>
    manager.find(Account, { where: { branch }, order: { id: 'ASC' } }),
  async transfer(manager: EntityManager, from: number, to: number, amount: number): Promise<void> {
    const payer = await manager.findOneByOrFail(Account, { id: from });
    const payee = await manager.findOneByOrFail(Account, { id: to });
    payer.balance -= amount;
    payee.balance += amount;
    await manager.save(payer);
    await manager.save(payee);
  },
};

export function onDataSource(
  dataSource: DataSource,
  bank: Bank,
  transactions?: Transactions,
): Contender {
  return {
    bank,
    transactions,
    query: async (sql) => [await dataSource.query(sql)],
    close: () => dataSource.destroy(),
  };
}
