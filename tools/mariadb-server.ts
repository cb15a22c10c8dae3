import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { createConnection } from 'mysql2/promise';
import { freePort } from './postgres-server';

const START_MS = 60_000;
/** Debian keeps the server in a folder that is not on an ordinary user's path. */
const env = { ...process.env, PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) };

/** A throwaway MariaDB on a free loopback port, from the binaries that are installed. */
export class MariadbServer {
  readonly #folder = mkdtempSync(join(tmpdir(), 'typeorm-units-mariadb-'));
  readonly #log = join(this.#folder, 'log');
  /** The machine's own configuration and data play no part. */
  readonly #options = [
    '--no-defaults',
    `--datadir=${join(this.#folder, 'data')}`,
    `--tmpdir=${this.#folder}`,
    '--innodb-log-file-size=16M',
    ...(process.getuid?.() === 0 ? ['--user=root'] : []),
  ];
  #process: ChildProcess | undefined;

  private constructor(readonly port: number) {
    process.on('exit', this.destroy);
  }

  static async start(): Promise<MariadbServer> {
    const server = new MariadbServer(await freePort());
    const options = [...server.#options, '--auth-root-authentication-method=normal'];
    await promisify(execFile)('mariadb-install-db', [...options, '--skip-test-db'], { env }).catch(
      (cause: unknown) => {
        throw new Error('MariaDB could not be set up. Is mariadb-server installed?', { cause });
      },
    );
    await server.resume();
    return server;
  }

  async crash(): Promise<void> {
    const exited = once(this.#process!, 'exit');
    this.#process!.ref();
    this.#process!.kill('SIGKILL');
    await exited;
  }

  async resume(): Promise<void> {
    const options = [
      ...this.#options,
      '--bind-address=127.0.0.1',
      `--port=${this.port}`,
      `--socket=${join(this.#folder, 'socket')}`,
      `--log-error=${this.#log}`,
      '--character-set-server=utf8mb4',
      '--max-connections=300',
      // Commits survive the end of the process, which is all that a test can bring about.
      '--innodb-flush-log-at-trx-commit=2',
    ];
    const server = (this.#process = spawn('mariadbd', options, { env, stdio: 'ignore' }));
    await once(server, 'spawn');
    server.unref();
    const giveUpAt = Date.now() + START_MS;
    while (!(await this.#answers())) {
      if (server.exitCode !== null || Date.now() > giveUpAt) {
        const log = existsSync(this.#log) ? readFileSync(this.#log, 'utf8') : '';
        throw new Error(`MariaDB did not start:\n${log}`);
      }
      await sleep(50);
    }
  }

  /** Stops the server and deletes its data. Synchronous, because it also runs at exit. */
  readonly destroy = (): void => {
    process.off('exit', this.destroy);
    this.#process?.kill('SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 5 });
  };

  #answers(): Promise<boolean> {
    return createConnection({ host: '127.0.0.1', port: this.port, user: 'root' }).then(
      (connection) => connection.end().then(() => true),
      () => false,
    );
  }
}
