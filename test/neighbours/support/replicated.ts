import { PostgresServer } from '../../../tools/postgres-server';
import { postgresUrl, queryPostgres } from '../../support/databases';
import { eventually } from '../../support/timing';

/** A primary whose commits wait for a streaming standby. Its port stays through failovers. */
export class Replicated {
  #isStandbyUp = true;

  private constructor(
    private readonly primary: PostgresServer,
    private standby: PostgresServer,
  ) {}

  static async start() {
    const primary = await PostgresServer.start({
      synchronous_standby_names: 'walreceiver',
      wal_keep_size: '64MB',
      shared_buffers: '16MB',
    });
    const pair = new Replicated(primary, await primary.startStandby());
    await pair.#inSync();
    return pair;
  }

  get port() {
    return this.primary.port;
  }

  query(sql: string) {
    return queryPostgres(postgresUrl('postgres', String(this.port)), sql);
  }

  async stopStandby() {
    await this.standby.crash();
    this.#isStandbyUp = false;
  }

  async standbyReturns() {
    if (this.#isStandbyUp) return;
    await this.standby.resume();
    this.#isStandbyUp = true;
    await this.#inSync();
  }

  /** The primary dies, and the standby that was down takes its place without catching up. */
  async failOver() {
    await this.primary.crash();
    await this.standby.resume();
    this.standby = await this.primary.failOverTo(this.standby);
    this.#isStandbyUp = true;
    await this.#inSync();
  }

  async restartPrimary() {
    await this.primary.crash();
    await this.primary.resume();
  }

  /** Resolves once a session waits for the standby, with its process id. */
  waiter(): Promise<number> {
    return eventually(async () => {
      const [{ pid }] = await this.waiters();
      return pid;
    });
  }

  waiters() {
    return this.query(`SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'`);
  }

  destroy() {
    this.standby.destroy();
    this.primary.destroy();
  }

  #inSync() {
    const sql = `SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming'`;
    return eventually(async () => expect(await this.query(sql)).toHaveLength(1));
  }
}
