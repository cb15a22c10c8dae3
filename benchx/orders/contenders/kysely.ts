/** Relations are nested with the JSON helpers, as in Kysely's recipe. */
import { Kysely, PostgresDialect, sql, type Expression, type Generated } from 'kysely';
import { expressionBuilder } from 'kysely';
import { jsonArrayFrom, jsonObjectFrom } from 'kysely/helpers/postgres';
import { Pool } from 'pg';
import { POOL_SIZE, type Urls } from '../../suite';
import { PAGE_SIZE, type Contender, type CustomerData } from '../store';

interface Dated {
  id: Generated<number>;
  created: Generated<Date>;
  updated: Generated<Date>;
}

interface Tables {
  customer: Dated & Pick<CustomerData, 'name' | 'tags' | 'settings' | 'version'>;
  product: Dated & { name: string; price: string };
  orders: Dated & { region: number; customer_id: number };
  line: { id: Generated<number>; quantity: number; order_id: number; product_id: number };
}

const { selectFrom } = expressionBuilder<Tables>();

const customer = (id: Expression<number>) =>
  jsonObjectFrom(selectFrom('customer').selectAll().where('customer.id', '=', id)).$notNull();
const product = (id: Expression<number>) =>
  jsonObjectFrom(selectFrom('product').selectAll().where('product.id', '=', id)).$notNull();
const lines = (order: Expression<number>) =>
  jsonArrayFrom(
    selectFrom('line')
      .select(({ ref }) => ['id', 'quantity', product(ref('line.product_id')).as('product')])
      .where('line.order_id', '=', order),
  );

export default function open([connectionString]: Urls): Contender {
  const pool = new Pool({ connectionString, max: POOL_SIZE });
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  return {
    store: {
      show: (id) =>
        db.transaction().execute((tx) =>
          tx
            .selectFrom('orders')
            .selectAll()
            .select(({ ref }) => [
              customer(ref('orders.customer_id')).as('customer'),
              lines(ref('orders.id')).as('lines'),
            ])
            .where('id', '=', id)
            .executeTakeFirst(),
        ),
      page: (region) =>
        db.transaction().execute(async (tx) => {
          const ofRegion = tx.selectFrom('orders').where('region', '=', region);
          const items = await ofRegion
            .selectAll()
            .select(({ ref }) => customer(ref('orders.customer_id')).as('customer'))
            .orderBy('created', 'desc')
            .offset(PAGE_SIZE)
            .limit(PAGE_SIZE)
            .execute();
          const { total } = await ofRegion
            .select(({ fn }) => fn.countAll().as('total'))
            .executeTakeFirstOrThrow();
          return { items, total: Number(total) };
        }),
      place: (basket) =>
        db.transaction().execute(async (tx) => {
          const order = await tx
            .insertInto('orders')
            .values({ region: basket.region, customer_id: basket.customerId })
            .returningAll()
            .executeTakeFirstOrThrow();
          const values = basket.lines.map(({ productId, quantity }) => ({
            order_id: order.id,
            product_id: productId,
            quantity,
          }));
          const ids = await tx.insertInto('line').values(values).returning('id').execute();
          return { ...order, lines: ids };
        }),
      edit: (id, name) =>
        db.transaction().execute(async (tx) => {
          const loaded = await tx
            .selectFrom('customer')
            .selectAll()
            .where('id', '=', id)
            .executeTakeFirstOrThrow();
          const saved = await tx
            .updateTable('customer')
            .set({ name, version: loaded.version + 1, updated: sql`now()` })
            .where('id', '=', id)
            .where('version', '=', loaded.version)
            .returning(['version', 'updated'])
            .executeTakeFirstOrThrow();
          return { ...loaded, name, ...saved };
        }),
    },
    query: async (statement) => [(await pool.query(statement)).rows],
    close: () => db.destroy(),
  };
}
