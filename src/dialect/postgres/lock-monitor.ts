import type { Pool } from 'pg';
import { ignore } from '../../base/maybe-promise';
import type { LockView } from '../session';
import type { PgClient } from './cancel';
import { optionsOf } from './pg-pool';
import type { Server } from './server';

const IDLE_MS = 1000;
const ANSWER_MS = 2000;

const BLOCKERS =
  `WITH RECURSIVE blocker(pid) AS (SELECT unnest(pg_blocking_pids($1)) ` +
  `UNION SELECT unnest(pg_blocking_pids(pid)) FROM blocker) SELECT pid FROM blocker`;
/** The server keeps only the start of a long statement. */
const SOUGHT_LENGTH = 200;
const WAITS = `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND strpos(query, $1) > 0`;

/**
 * Asks who waits for whom, on one connection beyond the pool that is open only while it is needed.
 * A holder's own connection would not do: it may be busy, or in a transaction that has failed.
 */
export class LockMonitor {
  readonly #spare: Pool;

  constructor(
    pool: Pool,
    private readonly server: Server,
  ) {
    this.#spare = new (pool.constructor as typeof Pool)({
      ...optionsOf(pool),
      min: 0,
      max: 1,
      idleTimeoutMillis: IDLE_MS,
      connectionTimeoutMillis: ANSWER_MS,
      query_timeout: ANSWER_MS,
    }).on('error', ignore);
  }

  /** `runningSql` gives the statement that `client` is waiting for. */
  viewOf({ processID }: PgClient, runningSql: () => string): LockView {
    const { database, isPooled } = this.server;
    const ask = isPooled ? () => this.#bySql(runningSql()) : () => this.#byId(processID);
    return {
      database,
      id: isPooled ? undefined : processID,
      blockers: () => ask().catch(() => undefined),
    };
  }

  /** Gives the rows of the last of several statements. */
  async script<Row>(sql: string): Promise<Row[]> {
    return ((await this.#spare.query(sql)) as unknown as { rows: Row[] }[]).at(-1)!.rows;
  }

  close(): Promise<void> {
    return this.#spare.end();
  }

  async #byId(id: number): Promise<number[]> {
    const { rows } = await this.#spare.query<{ pid: unknown }>(BLOCKERS, [id]);
    return rows.map(({ pid }) => Number(pid));
  }

  /** Behind a pooler, all there is to learn is that no statement like this one waits. */
  async #bySql(sql: string): Promise<number[] | undefined> {
    const { rows } = await this.#spare.query(WAITS, [sql.slice(0, SOUGHT_LENGTH)]);
    return rows.length === 0 ? [] : undefined;
  }
}
