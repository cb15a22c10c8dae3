import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pg';
import { account, freePort } from './postgres-server';

/** A throwaway PgBouncer in transaction mode, on a free loopback port. It must be installed. */
export class PgBouncer {
  private constructor(
    readonly port: number,
    private readonly folder: string,
    private readonly process: ChildProcess,
  ) {}

  /** `settings` are further lines of its `[pgbouncer]` section. It logs in as `user`. */
  static async start(
    serverPort: number,
    settings: string[] = [],
    user = 'postgres',
  ): Promise<PgBouncer> {
    const port = await freePort();
    const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-pgbouncer-'));
    const file = join(folder, 'pgbouncer.ini');
    const lines = [
      '[databases]',
      `* = host=127.0.0.1 port=${serverPort} user=${user}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      ...settings,
    ];
    chmodSync(folder, 0o755);
    writeFileSync(file, lines.join('\n'), { mode: 0o644 });
    const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
    const child = spawn('pgbouncer', ['--quiet', file], { ...account, env, stdio: 'inherit' });
    const bouncer = new PgBouncer(port, folder, child);
    try {
      await once(child, 'spawn');
      await bouncer.#untilUp();
      return bouncer;
    } catch (error) {
      bouncer.stop();
      throw error;
    }
  }

  url(database: string): string {
    return `postgres://postgres@127.0.0.1:${this.port}/${database}`;
  }

  stop(): void {
    this.process.kill();
    rmSync(this.folder, { recursive: true });
  }

  async #untilUp(): Promise<void> {
    for (let tries = 1; ; tries++) {
      const client = new Client(this.url('postgres'));
      try {
        await client.connect();
        return await client.end();
      } catch (error) {
        if (tries === 100) throw error;
        await sleep(100);
      }
    }
  }
}
