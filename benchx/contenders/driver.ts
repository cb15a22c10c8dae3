/** Hand-written SQL with prepared statements, and no library above the driver. */
import Sqlite from 'better-sqlite3';
import { Pool, type PoolClient } from 'pg';
import type { Account, Contender } from '../bank';
import { POOL_SIZE, type Urls } from '../suite';
import { transactionOn } from './pg-transaction';

const COLUMNS = 'SELECT id, owner, branch, balance FROM account';

export default function open([url]: Urls): Contender {
  return url ? onPostgres(url) : onSqlite();
}

function onPostgres(connectionString: string): Contender {
  const pool = new Pool({ connectionString, max: POOL_SIZE });
  const transaction = transactionOn(pool);
  const prepared =
    (name: string, text: string) =>
    async (client: PoolClient, ...values: number[]) =>
      (await client.query<Account>({ name, text, values })).rows;
  const byId = prepared('get', `${COLUMNS} WHERE id = $1`);
  const byBranch = prepared('list', `${COLUMNS} WHERE branch = $1 ORDER BY id`);
  const update = prepared('update', 'UPDATE account SET balance = $1 WHERE id = $2');

  return {
    bank: {
      get: (id) => transaction(async (client) => (await byId(client, id))[0]),
      list: (branch) => transaction((client) => byBranch(client, branch)),
      transfer: (from, to, amount) =>
        transaction(async (client) => {
          const [payer] = await byId(client, from);
          const [payee] = await byId(client, to);
          await update(client, payer!.balance - amount, from);
          await update(client, payee!.balance + amount, to);
        }),
    },
    query: async (sql) => [(await pool.query(sql)).rows],
    close: () => pool.end(),
  };
}

function onSqlite(): Contender {
  const db = new Sqlite(':memory:');
  // Compiled at first use, when the table is there.
  const prepared = (sql: string) => {
    let statement: Sqlite.Statement<number[], Account> | undefined;
    return () => (statement ??= db.prepare(sql));
  };
  const byId = prepared(`${COLUMNS} WHERE id = ?`);
  const byBranch = prepared(`${COLUMNS} WHERE branch = ? ORDER BY id`);
  const update = prepared('UPDATE account SET balance = ? WHERE id = ?');
  const get = db.transaction((id: number) => byId().get(id));
  const list = db.transaction((branch: number) => byBranch().all(branch));
  const transfer = db.transaction((from: number, to: number, amount: number) => {
    const [payer, payee] = [byId().get(from)!, byId().get(to)!];
    update().run(payer.balance - amount, from);
    update().run(payee.balance + amount, to);
  });

  return {
    bank: {
      get: async (id) => get(id),
      list: async (branch) => list(branch),
      transfer: async (from, to, amount) => transfer(from, to, amount),
    },
    async query(sql) {
      const statement = db.prepare(sql);
      if (statement.reader) return [statement.all()];
      statement.run();
      return [[]];
    },
    close: async () => db.close(),
  };
}
