/** Runs the shop's tour twice through PgBouncer in transaction mode, which must be installed. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pg';
import { account, freePort, PostgresServer } from './postgres-server';

async function query(url: string, ...statements: string[]): Promise<void> {
  const client = new Client(url);
  await client.connect();
  for (const sql of statements) await client.query(sql);
  await client.end();
}

async function main(): Promise<void> {
  const server = await PostgresServer.start();
  await query(server.url(), 'CREATE DATABASE orders', 'CREATE DATABASE ledger');
  const port = await freePort();
  const urlOf = (database: string): string => `postgres://postgres@127.0.0.1:${port}/${database}`;

  const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-pgbouncer-'));
  const file = join(folder, 'pgbouncer.ini');
  chmodSync(folder, 0o755);
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${server.port} user=postgres`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    // Whatever a client leaves on a connection is gone by its next transaction.
    'server_reset_query_always = 1',
  ];
  writeFileSync(file, settings.join('\n'), { mode: 0o644 });
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const bouncer = spawn('pgbouncer', ['--quiet', file], { ...account, env, stdio: 'inherit' });
  try {
    await once(bouncer, 'spawn');
    for (let tries = 1; ; tries++) {
      try {
        await query(urlOf('orders'), 'SELECT 1');
        break;
      } catch (error) {
        if (tries === 100) throw error;
        await sleep(100);
      }
    }
    const shop = {
      ORDERS_URL: urlOf('orders'),
      LEDGER_URL: urlOf('ledger'),
      PREPARED_STATEMENTS: 'false',
    };
    for (const run of ['first', 'second']) {
      const { status } = spawnSync('npm', ['start'], {
        env: { ...env, ...shop },
        stdio: 'inherit',
      });
      if (status !== 0) throw new Error(`The ${run} tour through PgBouncer has failed.`);
    }
  } finally {
    bouncer.kill();
    server.destroy();
    rmSync(folder, { recursive: true });
  }
}

void main();
