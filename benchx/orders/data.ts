/** The tables and their rows. Every value follows from an id, so that results can be checked. */
import type { Database } from '../suite';

export const CUSTOMERS = 1000;
export const PRODUCTS = 1000;
export const ORDERS = 5000;
export const REGIONS = 50;
export const LINES_PER_ORDER = 8;
export const TABLES = ['customer', 'product', 'orders', 'line'];

export const regionOf = (order: number): number => (order - 1) % REGIONS;
export const customerOf = (order: number): number => 1 + ((order * 7) % CUSTOMERS);
export const orderOf = (line: number): number => Math.ceil(line / LINES_PER_ORDER);
export const productOf = (line: number): number => 1 + ((line * 13) % PRODUCTS);
export const quantityOf = (line: number): number => 1 + (line % 5);
export const priceOf = (product: number): number => product + 0.25;
export const nameOf = (customer: number, version: number): string =>
  `customer ${customer}, version ${version}`;

/** A higher id is a newer order. */
const createdOf = (order: number): string =>
  new Date(Date.UTC(2024, 0, 1, order)).toISOString().slice(0, 19).replace('T', ' ');

const TYPES = {
  postgres: {
    id: 'serial PRIMARY KEY',
    date: 'timestamp NOT NULL DEFAULT now()',
    tags: 'text[]',
    json: 'jsonb',
  },
  sqlite: {
    id: 'integer PRIMARY KEY AUTOINCREMENT',
    date: "datetime NOT NULL DEFAULT (datetime('now'))",
    tags: 'text',
    json: 'text',
  },
  mariadb: {
    id: 'integer PRIMARY KEY AUTO_INCREMENT',
    date: 'datetime(6) NOT NULL DEFAULT current_timestamp(6)',
    tags: 'text',
    json: 'text',
  },
};

export function createTables(database: Database): string[] {
  const { id, date, tags, json } = TYPES[database];
  const dated = `id ${id}, created ${date}, updated ${date}`;
  return [
    `CREATE TABLE customer (${dated}, name varchar(255) NOT NULL, tags ${tags} NOT NULL,
       settings ${json} NOT NULL, version integer NOT NULL)`,
    `CREATE TABLE product (${dated}, name varchar(255) NOT NULL, price decimal(10, 2) NOT NULL)`,
    `CREATE TABLE orders (${dated}, region integer NOT NULL,
       customer_id integer NOT NULL REFERENCES customer (id))`,
    `CREATE TABLE line (id ${id}, quantity integer NOT NULL,
       order_id integer NOT NULL REFERENCES orders (id),
       product_id integer NOT NULL REFERENCES product (id))`,
    'CREATE INDEX orders_region ON orders (region, created)',
    'CREATE INDEX orders_customer ON orders (customer_id)',
    'CREATE INDEX line_order ON line (order_id)',
    'CREATE INDEX line_product ON line (product_id)',
  ];
}

/** The database gives the ids, from 1. */
function insert(into: string, count: number, row: (id: number) => (string | number)[]): string {
  const literal = (value: string | number) => (typeof value === 'string' ? `'${value}'` : value);
  const rows = Array.from({ length: count }, (_, index) => `(${row(index + 1).map(literal)})`);
  return `INSERT INTO ${into} VALUES ${rows}`;
}

export function fillTables(database: Database): string[] {
  const tags = database === 'postgres' ? '{retail,web}' : 'retail,web';
  const settings = JSON.stringify({ language: 'en', newsletter: true });
  return [
    insert('customer (name, tags, settings, version)', CUSTOMERS, (id) => [
      nameOf(id, 1),
      tags,
      settings,
      1,
    ]),
    insert('product (name, price)', PRODUCTS, (id) => [`product ${id}`, priceOf(id)]),
    insert('orders (region, customer_id, created)', ORDERS, (id) => [
      regionOf(id),
      customerOf(id),
      createdOf(id),
    ]),
    insert('line (order_id, product_id, quantity)', ORDERS * LINES_PER_ORDER, (id) => [
      orderOf(id),
      productOf(id),
      quantityOf(id),
    ]),
    database === 'mariadb' ? `ANALYZE TABLE ${TABLES}` : 'ANALYZE',
  ];
}
