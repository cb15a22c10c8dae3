/** Relational queries, built at each call. */
import { and, desc, eq, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, jsonb, numeric, pgTable, serial, text, timestamp } from 'drizzle-orm/pg-core';
import { Pool } from 'pg';
import { POOL_SIZE, type Urls } from '../../suite';
import { PAGE_SIZE, type Contender, type CustomerData } from '../store';

const dated = {
  id: serial().primaryKey(),
  created: timestamp().notNull().defaultNow(),
  updated: timestamp().notNull().defaultNow(),
};
const customers = pgTable('customer', {
  ...dated,
  name: text().notNull(),
  tags: text().array().notNull(),
  settings: jsonb().$type<CustomerData['settings']>().notNull(),
  version: integer().notNull(),
});
const products = pgTable('product', {
  ...dated,
  name: text().notNull(),
  price: numeric({ precision: 10, scale: 2 }).notNull(),
});
const orders = pgTable('orders', {
  ...dated,
  region: integer().notNull(),
  customerId: integer('customer_id').notNull(),
});
const lines = pgTable('line', {
  id: serial().primaryKey(),
  quantity: integer().notNull(),
  orderId: integer('order_id').notNull(),
  productId: integer('product_id').notNull(),
});
const schema = {
  customers,
  products,
  orders,
  lines,
  orderRelations: relations(orders, ({ one, many }) => ({
    customer: one(customers, { fields: [orders.customerId], references: [customers.id] }),
    lines: many(lines),
  })),
  lineRelations: relations(lines, ({ one }) => ({
    order: one(orders, { fields: [lines.orderId], references: [orders.id] }),
    product: one(products, { fields: [lines.productId], references: [products.id] }),
  })),
};

export default function open([connectionString]: Urls): Contender {
  const pool = new Pool({ connectionString, max: POOL_SIZE });
  const db = drizzle(pool, { schema });
  return {
    store: {
      show: (id) =>
        db.transaction((tx) =>
          tx.query.orders.findFirst({
            where: eq(orders.id, id),
            with: { customer: true, lines: { with: { product: true } } },
          }),
        ),
      page: (region) =>
        db.transaction(async (tx) => ({
          items: await tx.query.orders.findMany({
            where: eq(orders.region, region),
            with: { customer: true },
            orderBy: desc(orders.created),
            offset: PAGE_SIZE,
            limit: PAGE_SIZE,
          }),
          total: await tx.$count(orders, eq(orders.region, region)),
        })),
      place: ({ region, customerId, lines: wanted }) =>
        db.transaction(async (tx) => {
          const [order] = await tx.insert(orders).values({ region, customerId }).returning();
          const values = wanted.map((line) => ({ ...line, orderId: order!.id }));
          const ids = await tx.insert(lines).values(values).returning({ id: lines.id });
          return { ...order!, lines: ids };
        }),
      edit: (id, name) =>
        db.transaction(async (tx) => {
          const customer = (await tx.query.customers.findFirst({ where: eq(customers.id, id) }))!;
          const [saved] = await tx
            .update(customers)
            .set({ name, version: customer.version + 1, updated: sql`now()` })
            .where(and(eq(customers.id, id), eq(customers.version, customer.version)))
            .returning({ version: customers.version, updated: customers.updated });
          if (!saved) throw new Error(`Customer ${id} has changed.`);
          return { ...customer, name, ...saved };
        }),
    },
    query: async (statement) => [(await pool.query(statement)).rows],
    close: () => pool.end(),
  };
}
