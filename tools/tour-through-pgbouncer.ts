/** Runs the shop's tour twice through PgBouncer, with the default config. */
import { spawnSync } from 'node:child_process';
import { Client } from 'pg';
import { PgBouncer } from './pgbouncer';
import { PostgresServer } from './postgres-server';

async function main(): Promise<void> {
  const server = await PostgresServer.start();
  const client = new Client(server.url());
  await client.connect();
  for (const name of ['orders', 'ledger']) await client.query(`CREATE DATABASE ${name}`);
  await client.end();

  // Whatever a client leaves on a connection is gone by its next transaction.
  const bouncer = await PgBouncer.start(server.port, ['server_reset_query_always = 1']);
  const urls = { ORDERS_URL: bouncer.url('orders'), LEDGER_URL: bouncer.url('ledger') };
  try {
    for (const run of ['first', 'second']) {
      const env = { ...process.env, ...urls };
      const { status } = spawnSync('npm', ['start'], { env, stdio: 'inherit' });
      if (status !== 0) throw new Error(`The ${run} tour through PgBouncer has failed.`);
    }
  } finally {
    bouncer.stop();
    server.destroy();
  }
}

void main();
