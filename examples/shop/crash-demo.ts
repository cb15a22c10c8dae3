// npm run demo:crash
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Client } from 'pg';
import { Units } from 'typeorm-units';
import { PostgresServer } from '../../tools/postgres-server';
import { Books } from './books';
import { Mailer } from './mailer';
import { openShop } from './shop';

async function main(): Promise<void> {
  console.log('1. Start PostgreSQL, with one database for orders and one for the ledger');
  // The server stops, and its files are deleted, when this process exits.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  const server = await PostgresServer.start();
  const admin = new Client(server.url());
  await admin.connect();
  for (const name of ['orders', 'ledger']) await admin.query(`CREATE DATABASE ${name}`);
  await admin.end();

  process.env.ORDERS_URL = server.url('orders');
  process.env.LEDGER_URL = server.url('ledger');
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it reads those two as it loads
  const { default: config } = require('../../ormconfig') as typeof import('../../ormconfig');
  // Left to itself, recovery would be done before there was anything to show.
  await using app = await openShop({ ...config, recoveryIntervalMs: 3_600_000 });
  const units = app.get(Units);

  async function show(expected: { inDoubt: number; isBalanced: boolean }): Promise<void> {
    const sql = 'SELECT database, gid FROM pg_prepared_xacts';
    const prepared: { database: string; gid: string }[] = await units.manager('orders').query(sql);
    const { isBalanced, summary } = await app.get(Books).audit();
    for (const { database, gid } of prepared) console.log(`  in doubt in ${database}: ${gid}`);
    if (prepared.length === 0) console.log('  no branch is in doubt');
    console.log(`  ${summary}`);
    assert.deepEqual({ inDoubt: prepared.length, isBalanced }, expected);
  }

  console.log('\n2. Kill a checkout between the two phases of its commit');
  const [, signal] = await once(fork(join(__dirname, 'crash-checkout.ts')), 'exit');
  assert.equal(signal, 'SIGKILL');
  console.log(`  its process died of ${signal}`);
  await show({ inDoubt: 1, isBalanced: false });

  console.log(
    '\n3. Recover, as every process does at start-up and on a timer. The mail is not lost',
  );
  const mail = app.get(Mailer).nextMail();
  const { committed } = await units.recover();
  for (const { unit, reason } of committed) console.log(`  committed in ${unit}: ${reason}`);
  await mail;
  await show({ inDoubt: 0, isBalanced: true });
}

void main();
