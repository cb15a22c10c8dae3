import { setTimeout as sleep } from 'node:timers/promises';
import { PostgresServer } from '../postgres-server';
import { withDataSource } from './books';
import { until } from './until';

export type Standby = 'synchronous' | 'asynchronous';

const STREAMING = `SELECT 1 FROM pg_stat_replication WHERE state = 'streaming'`;

/** A primary with a streaming standby. The primary's address stays through failovers. */
export class Cluster {
  private constructor(
    private readonly primary: PostgresServer,
    private standby: PostgresServer,
  ) {}

  static async start(standby: Standby): Promise<Cluster> {
    const primary = await PostgresServer.start({
      synchronous_standby_names: standby === 'synchronous' ? 'walreceiver' : '',
      // Each failover copies the data folder.
      min_wal_size: '32MB',
      shared_buffers: '32MB',
    });
    const cluster = new Cluster(primary, await primary.startStandby());
    await cluster.#untilStreaming();
    return cluster;
  }

  url(database?: string): string {
    return this.primary.url(database);
  }

  /** The standby is cut off `lagMs` earlier, so that the primary dies with changes that only it has. */
  async killPrimary(lagMs: number): Promise<void> {
    if (lagMs > 0) await this.standby.crash().then(() => sleep(lagMs));
    await this.primary.crash();
    if (lagMs > 0) await this.standby.resume();
  }

  /** The promoted server gets a new standby. */
  async promoteStandby(): Promise<void> {
    this.standby = await this.primary.failOverTo(this.standby);
    await this.#untilStreaming();
  }

  async #untilStreaming(): Promise<void> {
    const isStreaming = await withDataSource({ type: 'postgres', url: this.url() }, (admin) =>
      until(async () => (await admin.query<unknown[]>(STREAMING)).length > 0),
    );
    if (!isStreaming) throw new Error('The standby did not connect to the primary.');
  }
}
