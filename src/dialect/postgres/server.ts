/** What is asked of a server once, when its unit opens. */
import type { Pool } from 'pg';
import type { IsolationLevel } from '../../transaction/options';
import type { PgClient } from './cancel';
import { toMilliseconds } from './lock-bound';

export interface Server {
  readonly isolation: IsolationLevel;
  readonly maxPrepared: number;
  /** 0 for none. */
  readonly lockTimeoutMs: number;
  /** Tells the database from every other, whatever address leads to it. */
  readonly database: string;
  /** A pooler stands in between, so each transaction may get another of the server's connections. */
  readonly isPooled: boolean;
  readonly hidesWarnings: boolean;
}

const SQL =
  `SELECT upper(current_setting('default_transaction_isolation')) AS isolation, ` +
  `current_setting('max_prepared_transactions') AS prepared, ` +
  `current_setting('client_min_messages') AS messages, ` +
  `current_setting('lock_timeout') AS timeout, pg_backend_pid()::text AS pid, ` +
  `extract(epoch FROM pg_postmaster_start_time()) || current_database() AS database`;

type Row = Record<'isolation' | 'prepared' | 'messages' | 'timeout' | 'pid' | 'database', string>;

export async function describeServer(pool: Pool): Promise<Server> {
  const client = await pool.connect();
  try {
    const row = (await client.query<Row>(SQL)).rows[0]!;
    return {
      isolation: row.isolation as IsolationLevel,
      maxPrepared: Number(row.prepared),
      lockTimeoutMs: toMilliseconds(row.timeout),
      database: row.database,
      hidesWarnings: row.messages === 'error',
      // A pooler greets its clients with a process id of its own invention.
      isPooled: Number(row.pid) !== (client as unknown as PgClient).processID,
    };
  } finally {
    client.release();
  }
}
