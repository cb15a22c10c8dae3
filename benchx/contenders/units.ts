import { EntityManager } from 'typeorm';
import {
  createContainer,
  CrudRepository,
  Inject,
  runInTransaction,
  Transactional,
  Units,
} from 'typeorm-units';
import { Account, emptyAccount, typeormOptions, type Bank, type Contender } from '../bank';
import type { Urls } from '../suite';
import { managedBank } from './managed-bank';

export interface Variant {
  readonly manager?: boolean;
  /** The transfer has `managed: true`, and calls no `save()`. */
  readonly managed?: boolean;
  readonly strategy?: 'jta';
  /** The payee's account is in a second unit. */
  readonly twoWriters?: boolean;
}

export class Accounts extends CrudRepository(Account, ['findByBranchOrderById']) {}

export default async function open([url, second]: Urls, variant: Variant): Promise<Contender> {
  class RepositoryBank implements Bank {
    @Inject(Accounts, 'first') private readonly accounts!: Accounts;
    @Inject(Accounts, variant.twoWriters ? 'second' : 'first') private readonly payees!: Accounts;

    @Transactional()
    async get(id: number): Promise<Account | null> {
      return this.accounts.findById(id);
    }

    @Transactional()
    async list(branch: number): Promise<Account[]> {
      return this.accounts.findByBranchOrderById(branch);
    }

    @Transactional({ managed: variant.managed })
    async transfer(from: number, to: number, amount: number): Promise<void> {
      const payer = await this.accounts.getById(from);
      const payee = await this.payees.getById(to);
      payer.balance -= amount;
      payee.balance += amount;
      if (variant.managed) return;
      await this.accounts.save(payer);
      await this.payees.save(payee);
    }
  }

  const units = { first: typeormOptions(url), ...(second && { second: typeormOptions(second) }) };
  const config = { units, strategy: variant.strategy };
  const app = await createContainer(config, { beans: [RepositoryBank] });
  const manager = app.get(EntityManager, 'first');
  const managers = Object.keys(units).map((name) => app.get(Units).manager(name));
  return {
    bank: variant.manager ? managedBank(Transactional, () => manager) : app.get(RepositoryBank),
    transactions: {
      run: (work) => runInTransaction(work),
      runNew: (work) => runInTransaction(work, { propagation: 'REQUIRES_NEW' }),
      insert: (id) => manager.insert(Account, emptyAccount(id)),
    },
    query: (sql) => Promise.all(managers.map((each) => each.query(sql))),
    close: () => app.close(),
  };
}
