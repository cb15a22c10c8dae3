import type { Pool } from 'pg';
import { ignore } from '../../base/maybe-promise';
import { settlesWithin } from '../../base/timers';
import type { LockView } from '../session';
import { connectOnRealClock, optionsOf, type PgPool } from './pg-pool';
import type { Server } from './server';
import { Request } from './exchange';
import type { Wire } from './wire';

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
 * A holder's own connection is second best: it may be busy, or in a transaction that has failed.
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
      query_timeout: undefined,
    }).on('error', ignore);
    connectOnRealClock(this.#spare as PgPool);
  }

  viewOf(wire: Wire): LockView {
    const { database, isPooled } = this.server;
    const { processID } = wire.client;
    return {
      database,
      id: isPooled ? undefined : processID,
      blockers: () =>
        (isPooled ? this.#bySql(wire.runningSql) : this.#byId(processID)).catch(() => undefined),
      async blockersOf(id) {
        if (wire.status !== 'T') return undefined;
        const request = new Request([], BLOCKERS, [String(id)], false);
        const { error, rows } = await wire.send(request);
        return error ? undefined : pidsIn(rows);
      },
    };
  }

  /** Gives the rows of the last of several statements. */
  async script<Row>(sql: string): Promise<Row[]> {
    return ((await this.#query(sql)) as unknown as { rows: Row[] }[]).at(-1)!.rows;
  }

  close(): Promise<void> {
    return this.#spare.end();
  }

  /** pg's own limit would run on timers that a test may fake. */
  async #query(sql: string, values?: unknown[]): Promise<{ rows: unknown[] }> {
    const client = await this.#spare.connect();
    const answer = client.query(sql, values);
    // The query fails with the error, which would end the process if nobody listened for it.
    client.on('error', ignore);
    const isAnswered = await settlesWithin(answer, ANSWER_MS);
    client.off('error', ignore).release(!isAnswered);
    return answer;
  }

  async #byId(id: number): Promise<number[]> {
    const { rows } = await this.#query(BLOCKERS, [id]);
    return pidsIn(rows);
  }

  /** Behind a pooler, all there is to learn is that no statement like this one waits. */
  async #bySql(sql: string): Promise<number[] | undefined> {
    const { rows } = await this.#query(WAITS, [sql.slice(0, SOUGHT_LENGTH)]);
    return rows.length === 0 ? [] : undefined;
  }
}

function pidsIn(rows: unknown[]): number[] {
  return (rows as { pid: unknown }[]).map(({ pid }) => Number(pid));
}
