/** What we do with the pools of pg that TypeORM has made. */
import type { Client, Pool } from 'pg';
import { clearTimeout, setTimeout } from '../../base/timers';

export type PgPool = Pool & { Client: typeof Client };

/** pg hides the password from a spread. */
export function optionsOf({ options }: Pool): Pool['options'] {
  return { ...options, password: options.password };
}

/**
 * Whether `DISCARD ALL` leaves the client as a new one would be. It would lose what the application
 * sets on each new connection, and the named statements that pg believes to be prepared.
 */
export function mayDiscardAll(client: Client, pools: readonly Pool[]): boolean {
  const { parsedStatements = {} } = client.connection as { parsedStatements?: object };
  return Object.keys(parsedStatements).length === 0 && !pools.some(hasConnectHook);
}

function hasConnectHook(pool: Pool): boolean {
  const { onConnect, verify, Client } = pool.options as Record<keyof Pool['options'], unknown>;
  return pool.listenerCount('connect') > 0 || !!(onConnect ?? verify ?? Client);
}

/** Moves the limit on connecting from pg's timers, which a test may fake, to the real clock. */
export function connectOnRealClock(pool: PgPool): void {
  const ms = pool.options.connectionTimeoutMillis;
  pool.options.connectionTimeoutMillis = 0;
  pool.Client = class extends pool.Client {
    constructor(options?: ConstructorParameters<typeof Client>[0]) {
      super(options);
      const giveUp = (): unknown => this.connection.stream.destroy(new Error(CONNECT_TIMEOUT));
      const timer = setTimeout(giveUp, ms).unref();
      this.once('connect', () => clearTimeout(timer));
    }
  };
}

/** pg's own words, by which `classifyError` knows it. */
const CONNECT_TIMEOUT = 'Connection terminated due to connection timeout';
