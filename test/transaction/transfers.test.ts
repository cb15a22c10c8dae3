import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { createDatabase, KINDS, type Kind } from '../support/databases';
import { ACCOUNTS, OPENING_BALANCE, transfer } from './transfer-load';

async function createBank(kind: Kind) {
  const bank = await createDatabase(kind);
  const accounts = Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, ${OPENING_BALANCE})`);
  // Once analysed, so small a table is scanned whole, and then every two transfers conflict.
  const storage = kind === 'postgres' ? 'WITH (autovacuum_enabled = false)' : '';
  await bank.query(`CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL) ${storage}`);
  await bank.query('CREATE TABLE transfer (id varchar(40), payer int, payee int, amount int)');
  await bank.query(`INSERT INTO account VALUES ${accounts}`);
  return bank;
}

async function expectBooksToBalance(bank, resolved: string[]) {
  const transfers = await bank.query('SELECT * FROM transfer');
  expect(transfers.map(({ id }) => id).sort()).toEqual(resolved.sort());
  // A tenth of the 5 000 are declined on purpose, and a few may run out of attempts.
  expect(resolved.length).toBeGreaterThan(4400);
  expect(resolved.length).toBeLessThanOrEqual(4500);

  const expected = Array(ACCOUNTS).fill(OPENING_BALANCE);
  for (const { payer, payee, amount } of transfers) {
    expected[payer] -= amount;
    expected[payee] += amount;
  }
  const accounts = await bank.query('SELECT balance FROM account ORDER BY id');
  expect(accounts.map(({ balance }) => balance)).toEqual(expected);
}

jest.setTimeout(180_000);

it.each(KINDS)('50 callers making 5 000 transfers on %s keep every balance exact', async (kind) => {
  const bank = await createBank(kind);
  await expectBooksToBalance(bank, await transfer(bank.options, 'only', 50, 5000));
});

it('two processes do the same on one SQLite file', async () => {
  const bank = await createBank('sqlite');
  const script = require.resolve('./transfer-load');
  const run = (name) =>
    promisify(execFile)(process.execPath, ['--import=tsx', script, bank.options.database, name]);
  const outputs = await Promise.all([run('first'), run('second')]);
  await expectBooksToBalance(
    bank,
    outputs.flatMap(({ stdout }) => JSON.parse(stdout)),
  );
});
