/** The orders workloads, each with a check of its result. */
import assert from 'node:assert/strict';
import { below, type Suite } from '../suite';
import * as data from './data';
import { CUSTOMERS, LINES_PER_ORDER, ORDERS, PRODUCTS, REGIONS } from './data';
import { PAGE_SIZE } from './store';
import type { Basket, Contender, CustomerData, FullOrder, OrderData } from './store';

const LINES_PER_BASKET = 5;
const ORDERS_PER_REGION = ORDERS / REGIONS;

const hasDates = ({ created, updated }: { created: unknown; updated: unknown }): boolean =>
  Boolean(created && updated);

function isLineOf(order: number, { id, quantity, product }: FullOrder['lines'][number]): boolean {
  return (
    data.orderOf(id) === order &&
    quantity === data.quantityOf(id) &&
    product.id === data.productOf(id) &&
    product.name === `product ${product.id}` &&
    Number(product.price) === data.priceOf(product.id) &&
    hasDates(product)
  );
}

export const suite: Suite<Contender> = async ({ store, query }, database, callers) => {
  for (const sql of [...data.createTables(database), ...data.fillTables(database)])
    await query(sql);
  const select = async (sql: string) => (await query(sql))[0] as Record<string, unknown>[];
  // Otherwise the faster a contender is, the more dead rows it would have to read past.
  const vacuum = async (tables: string) => database === 'postgres' && query(`VACUUM ${tables}`);

  /** By customer. */
  const versions = new Int32Array(CUSTOMERS + 1).fill(1);
  /** By the id that each was given, since the last round. */
  const placed = new Map<number, { basket: Basket; lines: { id: number }[] }>();

  const isCustomer = (id: number, customer: CustomerData): boolean =>
    customer.id === id &&
    customer.version === versions[id] &&
    customer.name === data.nameOf(id, customer.version) &&
    customer.tags[1] === 'web' &&
    customer.settings.newsletter === true &&
    hasDates(customer);
  const isOrder = (id: number, order: OrderData): boolean =>
    order.id === id &&
    order.region === data.regionOf(id) &&
    hasDates(order) &&
    isCustomer(data.customerOf(id), order.customer);

  return {
    show: {
      async run() {
        const id = 1 + below(ORDERS);
        const order = await store.show(id);
        const isRight =
          order &&
          isOrder(id, order) &&
          order.lines.length === LINES_PER_ORDER &&
          new Set(order.lines.map((line) => line.id)).size === LINES_PER_ORDER &&
          order.lines.every((line) => isLineOf(id, line));
        if (!isRight) assert.fail(`show(${id}) is wrong`);
      },
    },
    page: {
      async run() {
        const region = below(REGIONS);
        const { items, total } = await store.page(region);
        const newest = 1 + region + (ORDERS_PER_REGION - 1) * REGIONS;
        const isRight =
          total === ORDERS_PER_REGION &&
          items.length === PAGE_SIZE &&
          items.every((order, index) => isOrder(newest - (PAGE_SIZE + index) * REGIONS, order));
        if (!isRight) assert.fail(`page(${region}) is wrong`);
      },
    },
    place: {
      async run() {
        const basket = {
          region: below(REGIONS),
          customerId: 1 + below(CUSTOMERS),
          lines: Array.from({ length: LINES_PER_BASKET }, () => ({
            productId: 1 + below(PRODUCTS),
            quantity: 1 + below(9),
          })),
        };
        const order = await store.place(basket);
        if (placed.has(order.id) || !hasDates(order)) assert.fail('place() is wrong');
        placed.set(order.id, { basket, lines: order.lines.map(({ id }) => ({ id })) });
      },
      async settle() {
        const stored = await select(
          `SELECT line.id, orders.id AS order_id, region, customer_id, product_id, quantity
           FROM orders LEFT JOIN line ON order_id = orders.id WHERE orders.id > ${ORDERS}`,
        );
        const expected = [...placed].flatMap(([order, { basket, lines }]) =>
          basket.lines.map(({ productId, quantity }, index) =>
            [lines[index]?.id, order, basket.region, basket.customerId, productId, quantity].join(),
          ),
        );
        assert.deepEqual(stored.map((row) => Object.values(row).join()).sort(), expected.sort());
        // Every contender reads the same orders, however many it has placed.
        placed.clear();
        await query(`DELETE FROM line WHERE order_id > ${ORDERS}`);
        await query(`DELETE FROM orders WHERE id > ${ORDERS}`);
        await vacuum('orders, line');
      },
    },
    edit: {
      async run(caller) {
        // Each caller has customers of its own, so that no check of a version fails.
        const id = 1 + below(CUSTOMERS / callers) * callers + caller;
        const customer = await store.edit(id, data.nameOf(id, ++versions[id]!));
        if (!isCustomer(id, customer)) assert.fail(`edit(${id}) is wrong`);
      },
      async settle() {
        const stored = await select('SELECT name, version FROM customer ORDER BY id');
        assert.deepEqual(
          stored.map(({ name, version }) => [name, version]),
          Array.from(versions.subarray(1), (version, n) => [data.nameOf(n + 1, version), version]),
        );
        await vacuum('customer');
      },
    },
  };
};
