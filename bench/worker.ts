/** The process of one contender. It runs what its parent asks for, and checks every result. */
import assert from 'node:assert/strict';
import { ACCOUNTS, BRANCHES, OPENING_BALANCE, POOL_SIZE, SET_UP } from './bank';
import type { Bank, Contender, Urls } from './bank';
import type { Entry, Workload } from './scenarios';

export type Order = { workload: Workload; seconds: number } | 'close';

const [entry, urls] = JSON.parse(process.argv[2]!) as [Entry, Urls];
const callers = urls.length > 0 ? POOL_SIZE : 1;
/** What the transfers should have done to each account. */
const changes = new Float64Array(ACCOUNTS);

let seed = 1;
const below = (limit: number): number => (seed = (seed * 48_271) % 2_147_483_647) % limit;

const WORK: Record<Workload, (bank: Bank, caller: number) => Promise<void>> = {
  async get(bank) {
    const id = below(ACCOUNTS);
    const account = await bank.get(id);
    if (account?.id !== id || account.owner !== `owner ${id}`) assert.fail(`get(${id}) is wrong`);
  },
  async list(bank) {
    const branch = below(BRANCHES);
    const accounts = await bank.list(branch);
    const isRight = accounts.every(({ id }, index) => id === branch + index * BRANCHES);
    if (!isRight || accounts.length !== ACCOUNTS / BRANCHES)
      assert.fail(`list(${branch}) is wrong`);
  },
  async transfer(bank, caller) {
    // Each caller has accounts of its own, so that no update is lost at READ COMMITTED.
    const from = below(ACCOUNTS / callers) * callers + caller;
    const to = (from + callers * (1 + below(100))) % ACCOUNTS;
    const amount = 1 + below(9);
    await bank.transfer(from, to, amount);
    changes[from]! -= amount;
    changes[to]! += amount;
  },
};

async function measure({ bank }: Contender, workload: Workload, seconds: number): Promise<number> {
  const work = WORK[workload];
  const start = performance.now();
  let done = 0;
  await Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      for (; performance.now() - start < seconds * 1000; done++) await work(bank, caller);
    }),
  );
  return (done * 1000) / (performance.now() - start);
}

async function checkBalances(contender: Contender): Promise<void> {
  const stored = new Float64Array(ACCOUNTS);
  for (const rows of await contender.query('SELECT id, balance FROM account')) {
    for (const { id, balance } of rows as { id: number; balance: number }[]) {
      stored[id]! += balance - OPENING_BALANCE;
    }
  }
  assert.ok(
    stored.every((change, id) => change === changes[id]),
    'the stored balances are wrong',
  );
}

async function main(): Promise<void> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- no other contender may load
  const open = require(`./contenders/${entry.module}`).default;
  const contender: Contender = await open(urls, entry.variant);
  for (const sql of SET_UP) await contender.query(sql);

  process.on('message', async (order: Order) => {
    if (order === 'close') return contender.close().then(() => process.disconnect());
    const rate = await measure(contender, order.workload, order.seconds);
    if (order.workload === 'transfer') {
      await checkBalances(contender);
      // Otherwise the faster a contender is, the more dead rows it would have to read past.
      if (urls.length > 0) await contender.query('VACUUM account');
    }
    process.send!(rate);
  });
  process.send!(0);
}

void main();
