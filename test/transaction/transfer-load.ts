import 'reflect-metadata';
import { openUnits, runInTransaction } from 'typeorm-units';

export const ACCOUNTS = 100;
export const OPENING_BALANCE = 1000;

/** Makes transfers from concurrent callers, and gives the ids of those whose call resolved. */
export async function transfer(options, name: string, callers: number, transfers: number) {
  const units = await openUnits({ units: { bank: options }, waitTimeoutMs: 50_000 });
  const manager = units.manager();
  const resolved: string[] = [];
  let next = 0;

  async function one(n: number) {
    const id = `${name}-${n}`;
    const from = (n * 7) % ACCOUNTS;
    const to = (from + 1 + ((n * 13) % 17)) % ACCOUNTS;
    const amount = 1 + (n % 9);
    const body = async () => {
      await manager.query(`INSERT INTO transfer VALUES ('${id}', ${from}, ${to}, ${amount})`);
      // Reading and then writing loses updates at any weaker level.
      for (const account of [from, to].sort((x, y) => x - y)) {
        const [row] = await manager.query(`SELECT balance FROM account WHERE id = ${account}`);
        const balance = row.balance + (account === from ? -amount : amount);
        await manager.query(`UPDATE account SET balance = ${balance} WHERE id = ${account}`);
      }
      if (n % 10 === 0) throw new Error('declined');
    };
    await runInTransaction(body, { isolation: 'SERIALIZABLE', retry: { attempts: 20 } }).then(
      () => resolved.push(id),
      () => {},
    );
  }

  await Promise.all(
    Array.from({ length: callers }, async () => {
      while (next < transfers) await one(next++);
    }),
  );
  await units.close();
  return resolved;
}

if (require.main === module) {
  const [database, name] = process.argv.slice(2);
  const prepareDatabase = (db) => db.pragma('synchronous = OFF');
  void transfer({ type: 'better-sqlite3', database, prepareDatabase }, name, 25, 2500).then((ids) =>
    console.log(JSON.stringify(ids)),
  );
}
