/** The flat workloads, each with a check of its result. */
import assert from 'node:assert/strict';
import { ACCOUNTS, BRANCHES, OPENING_BALANCE, SET_UP, type Contender } from './bank';
import { below, type Suite } from './suite';

export const suite: Suite<Contender> = async ({ bank, query }, database, callers) => {
  for (const sql of SET_UP) await query(sql);
  /** What the transfers should have done to each account. */
  const changes = new Float64Array(ACCOUNTS);

  return {
    get: {
      async run() {
        const id = below(ACCOUNTS);
        const account = await bank.get(id);
        if (account?.id !== id || account.owner !== `owner ${id}`)
          assert.fail(`get(${id}) is wrong`);
      },
    },
    list: {
      async run() {
        const branch = below(BRANCHES);
        const accounts = await bank.list(branch);
        const isRight = accounts.every(({ id }, index) => id === branch + index * BRANCHES);
        if (!isRight || accounts.length !== ACCOUNTS / BRANCHES)
          assert.fail(`list(${branch}) is wrong`);
      },
    },
    transfer: {
      async run(caller) {
        // Each caller has accounts of its own, so that no update is lost at READ COMMITTED.
        const from = below(ACCOUNTS / callers) * callers + caller;
        const to = (from + callers * (1 + below(100))) % ACCOUNTS;
        const amount = 1 + below(9);
        await bank.transfer(from, to, amount);
        changes[from]! -= amount;
        changes[to]! += amount;
      },
      async settle() {
        const stored = new Float64Array(ACCOUNTS);
        for (const rows of await query('SELECT id, balance FROM account')) {
          for (const { id, balance } of rows as { id: number; balance: number }[]) {
            stored[id]! += balance - OPENING_BALANCE;
          }
        }
        assert.ok(
          stored.every((change, id) => change === changes[id]),
          'the stored balances are wrong',
        );
        // Otherwise the faster a contender is, the more dead rows it would have to read past.
        if (database === 'postgres') await query('VACUUM account');
      },
    },
  };
};
