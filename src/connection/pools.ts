import { WaitTimeoutError } from '../base/errors';
import { clearInterval, setInterval, settlesWithin } from '../base/timers';
import { HeldConnection } from './held-connection';
import { Pool, type Lease } from './pool';
import type { Resource } from './resource';

/** Takes the place of a unit's pools, as a test's sandbox does. It has one connection. */
export interface StandIn {
  readonly pool: Pool;
  /** Called if the unit closes while it is in place. */
  end(): Promise<void>;
}

const SWEEP_MS = 20;
const SHARED_REMEDY =
  'SQLite runs one transaction at a time. With dirtyReads: true in the config, a read outside any ' +
  'transaction does not wait, and sees uncommitted rows.';

/** All the connections of one unit: its pools, and those that query runners keep. */
export class Pools {
  readonly #primary: Pool;
  readonly #replica: Pool;
  readonly #held = new Set<HeldConnection>();
  #standIn: StandIn | undefined;

  constructor(private readonly resource: Resource) {
    const { name, dialect } = resource;
    const poolOf = (size: number, replica: boolean): Pool =>
      new Pool(name, {
        size,
        subject: dialect.isShared
          ? `the database's one connection`
          : `a connection (pool of ${size})`,
        remedy: dialect.isShared ? SHARED_REMEDY : 'Or raise poolSize.',
        open: () => dialect.connect(replica),
        close: (session) => session.release(),
      });
    this.#primary = poolOf(dialect.poolSize, false);
    this.#replica =
      dialect.replicaPoolSize > 0 ? poolOf(dialect.replicaPoolSize, true) : this.#primary;
  }

  get primary(): Pool {
    return this.#standIn?.pool ?? this.#primary;
  }

  /** The same as `primary` where there are no replicas. */
  get replica(): Pool {
    return this.#standIn?.pool ?? this.#replica;
  }

  get hasReplicas(): boolean {
    return this.replica !== this.primary;
  }

  /** Whether everything shares one connection, which a query runner therefore must not keep. */
  get isShared(): boolean {
    return this.#standIn !== undefined || this.resource.dialect.isShared;
  }

  get isAnyHeld(): boolean {
    return [...this.#held].some((held) => held.isKept);
  }

  /** For work of our own. If the pool stays full for `poolWaitMs`, it gets a connection beyond it. */
  async acquireOrSpare(
    holder: string,
    poolWaitMs: number | undefined,
  ): Promise<Pick<Lease, 'session' | 'release'>> {
    const { waitTimeoutMs, dialect } = this.resource;
    const connectSpare = poolWaitMs && !this.#standIn ? dialect.connectSpare : undefined;
    const waitMs = connectSpare ? Math.min(waitTimeoutMs, poolWaitMs!) : waitTimeoutMs;
    try {
      return await this.primary.acquire({ holder, suspended: [], waitMs });
    } catch (error) {
      if (!connectSpare || !(error instanceof WaitTimeoutError)) throw error;
      const session = await connectSpare();
      return { session, release: () => session.release() };
    }
  }

  /** The caller is the first keeper. */
  hold(lease: Lease): HeldConnection {
    const isReplica = lease.pool !== this.primary;
    const held: HeldConnection = new HeldConnection(this.resource, lease, isReplica, () =>
      this.#held.delete(held),
    );
    this.#held.add(held);
    return held;
  }

  heldAs(pool: Pool): HeldConnection | undefined {
    return [...this.#held].find((held) => held.pool === pool);
  }

  releaseHeld(): void {
    for (const held of this.#held) held.takeFromKeepers();
  }

  /** Gives a function that puts the real pools back. */
  replaceWith(standIn: StandIn): () => void {
    this.#standIn = standIn;
    return () => (this.#standIn = undefined);
  }

  async endStandIn(): Promise<void> {
    await this.#standIn?.end();
  }

  /** Gives statements time to finish, and then takes their connections. `refusal` makes it final. */
  async drain(refusal?: () => Error): Promise<void> {
    const pools = [...new Set([this.#primary, this.#replica])];
    // A runner between two statements is about to send the next, so it gets a moment to release itself.
    const sweep = setInterval(() => this.releaseHeld(), SWEEP_MS);
    const empty = pools.map((pool) => new Promise<void>((resolve) => pool.whenEmpty(resolve)));
    await settlesWithin(Promise.all(empty), this.resource.waitTimeoutMs);
    clearInterval(sweep);
    for (const pool of pools) {
      if (refusal) pool.close(refusal);
      else pool.takeBack();
    }
  }
}
