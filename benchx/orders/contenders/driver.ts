/** Hand-written SQL with prepared statements, and no library above `pg`. */
import { Pool, type PoolClient } from 'pg';
import { transactionOn } from '../../contenders/pg-transaction';
import { POOL_SIZE, type Urls } from '../../suite';
import { PAGE_SIZE, type Contender, type CustomerData, type OrderData } from '../store';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as pg types a row
type Row = Record<string, any>;

const prepared =
  (name: string, text: string) =>
  async (client: PoolClient, ...values: unknown[]) =>
    (await client.query<Row>({ name, text, values })).rows;

const ORDER = `o.id, o.region, o.created, o.updated, c.id AS c_id, c.name AS c_name, c.tags,
  c.settings, c.version, c.created AS c_created, c.updated AS c_updated`;
const WITH_CUSTOMER = 'orders o JOIN customer c ON c.id = o.customer_id';

const selectOrder = prepared(
  'order',
  `SELECT ${ORDER}, l.id AS l_id, l.quantity, p.id AS p_id, p.name AS p_name, p.price,
     p.created AS p_created, p.updated AS p_updated
   FROM ${WITH_CUSTOMER} JOIN line l ON l.order_id = o.id JOIN product p ON p.id = l.product_id
   WHERE o.id = $1`,
);
const selectPage = prepared(
  'page',
  `SELECT ${ORDER} FROM ${WITH_CUSTOMER} WHERE o.region = $1
   ORDER BY o.created DESC LIMIT ${PAGE_SIZE} OFFSET ${PAGE_SIZE}`,
);
const countOrders = prepared('count', 'SELECT count(*) FROM orders WHERE region = $1');
const insertOrder = prepared(
  'insert order',
  'INSERT INTO orders (region, customer_id) VALUES ($1, $2) RETURNING id, created, updated',
);
const insertLines = prepared(
  'insert lines',
  `INSERT INTO line (order_id, product_id, quantity)
   SELECT $1, * FROM unnest($2::int[], $3::int[]) RETURNING id`,
);
const selectCustomer = prepared('customer', 'SELECT * FROM customer WHERE id = $1');
const updateCustomer = prepared(
  'update customer',
  `UPDATE customer SET name = $1, version = version + 1, updated = now()
   WHERE id = $2 AND version = $3 RETURNING version, updated`,
);

const toOrder = (row: Row): OrderData => ({
  id: row.id,
  region: row.region,
  created: row.created,
  updated: row.updated,
  customer: {
    id: row.c_id,
    name: row.c_name,
    tags: row.tags,
    settings: row.settings,
    version: row.version,
    created: row.c_created,
    updated: row.c_updated,
  },
});
const toLine = (row: Row) => ({
  id: row.l_id,
  quantity: row.quantity,
  product: {
    id: row.p_id,
    name: row.p_name,
    price: row.price,
    created: row.p_created,
    updated: row.p_updated,
  },
});

export default function open([connectionString]: Urls): Contender {
  const pool = new Pool({ connectionString, max: POOL_SIZE });
  const transaction = transactionOn(pool);
  return {
    store: {
      show: (id) =>
        transaction(async (client) => {
          const rows = await selectOrder(client, id);
          return rows[0] && { ...toOrder(rows[0]), lines: rows.map(toLine) };
        }),
      page: (region) =>
        transaction(async (client) => ({
          items: (await selectPage(client, region)).map(toOrder),
          total: Number((await countOrders(client, region))[0]!.count),
        })),
      place: ({ region, customerId, lines }) =>
        transaction(async (client) => {
          const { id, created, updated } = (await insertOrder(client, region, customerId))[0]!;
          const products = lines.map(({ productId }) => productId);
          const quantities = lines.map(({ quantity }) => quantity);
          const ids = await insertLines(client, id, products, quantities);
          return { id, created, updated, lines: ids as { id: number }[] };
        }),
      edit: (id, name) =>
        transaction(async (client) => {
          const customer = (await selectCustomer(client, id))[0] as CustomerData;
          const [saved] = await updateCustomer(client, name, id, customer.version);
          if (!saved) throw new Error(`Customer ${id} has changed.`);
          return { ...customer, name, ...saved };
        }),
    },
    query: async (sql) => [(await pool.query(sql)).rows],
    close: () => pool.end(),
  };
}
