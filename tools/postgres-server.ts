import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { chownSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
const NOBODY = { uid: 65534, gid: 65534 };
export const account = process.getuid?.() === 0 ? NOBODY : undefined;

/** A throwaway PostgreSQL on a free loopback port, from the binaries that are installed. */
export class PostgresServer {
  readonly #binaries = installedBinaries();
  readonly #folder = mkdtempSync(join(tmpdir(), 'typeorm-units-pg-'));
  readonly #data = join(this.#folder, 'data');
  readonly #log = join(this.#folder, 'log');
  readonly #settings: Record<string, string | number>;

  private constructor(
    readonly port: number,
    settings: Record<string, string | number>,
  ) {
    this.#settings = { max_prepared_transactions: 100, fsync: 'off', ...settings, port };
    if (account) chownSync(this.#folder, account.uid, account.gid);
    process.on('exit', this.destroy);
  }

  static async start(settings: Record<string, string | number> = {}): Promise<PostgresServer> {
    const server = new PostgresServer(await freePort(), settings);
    await server.#run('initdb', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N');
    await server.resume();
    return server;
  }

  /** Starts a standby that streams from this server, which restarts for its files to be copied. */
  async startStandby(): Promise<PostgresServer> {
    await this.#run('pg_ctl', 'stop', '-m', 'fast');
    return this.#resumeWithStandby();
  }

  /**
   * Promotes a running `standby` after this server has crashed. Its data then serves on this port,
   * as behind an address that moves, and streams to the new standby that is returned.
   */
  async failOverTo(standby: PostgresServer): Promise<PostgresServer> {
    await standby.#run('pg_ctl', 'promote');
    await standby.#run('pg_ctl', 'stop', '-m', 'fast');
    rmSync(this.#data, { recursive: true });
    renameSync(standby.#data, this.#data);
    standby.destroy();
    return this.#resumeWithStandby();
  }

  async #resumeWithStandby(): Promise<PostgresServer> {
    const standby = new PostgresServer(await freePort(), this.#settings);
    // Whoever runs the server has to own the copy.
    await promisify(execFile)('cp', ['-Rp', this.#data, standby.#data], { ...account });
    writeFileSync(join(standby.#data, 'standby.signal'), '');
    writeFileSync(
      join(standby.#data, 'postgresql.auto.conf'),
      `primary_conninfo = 'host=127.0.0.1 port=${this.port} user=postgres'\n` +
        `wal_retrieve_retry_interval = 50ms\n`,
    );
    await Promise.all([this.resume(), standby.resume()]);
    return standby;
  }

  url(database = 'postgres'): string {
    return `postgres://postgres@127.0.0.1:${this.port}/${database}`;
  }

  /** Stops without a checkpoint, so that `resume()` goes through crash recovery. */
  async crash(): Promise<void> {
    await this.#run('pg_ctl', 'stop', '-m', 'immediate');
  }

  async resume(): Promise<void> {
    const options = Object.entries(this.#settings).map(([name, value]) => `-c ${name}=${value}`);
    options.push('-c listen_addresses=127.0.0.1', '-c unix_socket_directories=');
    await this.#run('pg_ctl', 'start', '-l', this.#log, '-o', options.join(' ')).catch(
      (cause: unknown) => {
        throw new Error(`PostgreSQL did not start:\n${this.log()}`, { cause });
      },
    );
  }

  log(): string {
    return readFileSync(this.#log, 'utf8');
  }

  /** Stops the server and deletes its data. Synchronous, because it also runs at exit. */
  readonly destroy = (): void => {
    process.off('exit', this.destroy);
    spawnSync(join(this.#binaries, 'pg_ctl'), ['stop', '-m', 'immediate', '-D', this.#data], {
      ...account,
      cwd: tmpdir(),
    });
    rmSync(this.#folder, { recursive: true, force: true });
  };

  async #run(program: string, ...args: string[]): Promise<void> {
    await promisify(execFile)(join(this.#binaries, program), [...args, '-D', this.#data], {
      ...account,
      cwd: this.#folder,
    });
  }
}

export async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Debian keeps the server off the path, but `pg_config` knows where it is. */
function installedBinaries(): string {
  const pgConfig = process.env.PG_CONFIG ?? 'pg_config';
  try {
    const folder = execFileSync(pgConfig, ['--bindir'], { encoding: 'utf8' }).trim();
    execFileSync(join(folder, 'postgres'), ['--version'], { ...account, cwd: tmpdir() });
    return folder;
  } catch (cause) {
    throw new Error(
      `\`${pgConfig} --bindir\` leads to no PostgreSQL server that ` +
        `${account ? 'the user "nobody"' : 'you'} can run. Install one, or set PG_CONFIG to the ` +
        `path of its pg_config.`,
      { cause },
    );
  }
}
