import {
  EntitySchema,
  MikroORM,
  TransactionPropagation,
  type EntityManager,
} from '@mikro-orm/postgresql';
import { emptyAccount, type Account, type Contender } from '../bank';
import { POOL_SIZE, type Urls } from '../suite';

const schema = new EntitySchema<Account>({
  name: 'Account',
  tableName: 'account',
  properties: {
    id: { type: 'number', primary: true },
    owner: { type: 'string' },
    branch: { type: 'number' },
    balance: { type: 'number' },
  },
});

export default async function open([clientUrl]: Urls): Promise<Contender> {
  const orm = await MikroORM.init({ clientUrl, entities: [schema], pool: { max: POOL_SIZE } });
  // A fork for each request, so that no identity map answers for the database.
  const transaction = <T>(work: (em: EntityManager) => Promise<T>) =>
    orm.em.fork().transactional(work);
  return {
    bank: {
      get: (id) => transaction((em) => em.findOne(schema, id)),
      list: (branch) =>
        transaction((em) => em.find(schema, { branch }, { orderBy: { id: 'asc' } })),
      transfer: (from, to, amount) =>
        transaction(async (em) => {
          (await em.findOneOrFail(schema, from)).balance -= amount;
          (await em.findOneOrFail(schema, to)).balance += amount;
        }),
    },
    transactions: {
      run: (work) => orm.em.transactional(work),
      runNew: (work) =>
        orm.em.transactional(work, { propagation: TransactionPropagation.REQUIRES_NEW }),
      insert: (id) => orm.em.insert(schema, emptyAccount(id)),
    },
    query: async (sql) => [await orm.em.getConnection().execute(sql)],
    close: () => orm.close(),
  };
}
