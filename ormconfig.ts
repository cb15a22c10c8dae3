// The config of the example shop in examples/shop.
import { join } from 'node:path';
import { defineConfig, JobTableMigration } from 'typeorm-units';
import { Entry } from './examples/shop/ledger';
import { Order, OrderLine } from './examples/shop/orders';
import { Part } from './examples/shop/parts';

const { ORDERS_URL, LEDGER_URL, DATA_DIR, PREPARED_STATEMENTS = '' } = process.env;

if (!ORDERS_URL !== !LEDGER_URL) {
  throw new Error(
    `${ORDERS_URL ? 'LEDGER_URL' : 'ORDERS_URL'} is not set. ` +
      'Set both ORDERS_URL and LEDGER_URL for PostgreSQL, or neither for SQLite.',
  );
}
if (!['', 'true', 'false'].includes(PREPARED_STATEMENTS)) {
  throw new Error(`PREPARED_STATEMENTS must be true or false, not '${PREPARED_STATEMENTS}'.`);
}

function unit(name: string, url: string | undefined) {
  const file = join(DATA_DIR || join(__dirname, 'data'), `${name}.db`);
  return {
    ...(url
      ? { type: 'postgres' as const, url }
      : { type: 'better-sqlite3' as const, database: file, enableWAL: true }),
    migrations: [JobTableMigration, `${__dirname}/migrations/${name}/*.ts`],
    migrationsRun: true,
  };
}

export default defineConfig({
  units: {
    orders: { ...unit('orders', ORDERS_URL), entities: [Part, Order, OrderLine] },
    ledger: { ...unit('ledger', LEDGER_URL), entities: [Entry] },
  },
  // Two SQLite files cannot prepare, so they commit one after the other.
  strategy: ORDERS_URL ? 'jta' : 'resource-local',
  preparedStatements: PREPARED_STATEMENTS !== 'false',
});
