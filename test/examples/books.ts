import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { createDatabase, temporaryFolder } from '../support/databases';

export const SHOP_KINDS = ['sqlite', 'postgres'] as const;

/** Empty databases for the shop: the settings that name them, and a way to look into each. */
export async function createBooks(kind: (typeof SHOP_KINDS)[number]) {
  if (kind === 'postgres') {
    const [orders, ledger] = [await createDatabase(kind), await createDatabase(kind)];
    const settings = { ORDERS_URL: orders.options.url, LEDGER_URL: ledger.options.url };
    return { settings, orders: orders.query, ledger: ledger.query };
  }
  const DATA_DIR = join(temporaryFolder(), 'data');
  const query = (name: string) => async (sql: string) => {
    const db = new Sqlite(join(DATA_DIR, `${name}.db`), { fileMustExist: true });
    try {
      const statement = db.prepare(sql);
      return statement.reader ? (statement.all() as any[]) : (statement.run(), []);
    } finally {
      db.close();
    }
  };
  return { settings: { DATA_DIR }, orders: query('orders'), ledger: query('ledger') };
}
