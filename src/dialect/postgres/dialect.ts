import type { Readable } from 'node:stream';
import type { DataSource } from 'typeorm';
import { ignore } from '../../base/maybe-promise';
import { NO_FRAME, runInFrame } from '../../transaction/context';
import type { IsolationLevel } from '../../transaction/options';
import type { Dialect, DialectContext } from '../dialect';
import { QueryLog } from '../query-log';
import { postgresQuerySql } from './query-sql';
import { sendReadOnly } from './read-only';
import { PostgresSession, type SessionContext } from './session';
import { postgresTwoPhase } from './two-phase';
import type { PgClient } from './wire';

type Checkout = [client: PgClient, release: (discard?: boolean) => void];

/** What we use of TypeORM's `PostgresDriver`. */
interface Driver {
  readonly master: {
    readonly options: { readonly max: number; readonly password?: unknown };
    readonly Client: new (options: object) => PgClient;
  };
  readonly slaves: readonly unknown[];
  readonly schema: string | undefined;
  obtainMasterConnection(): Promise<Checkout>;
  obtainSlaveConnection(): Promise<Checkout>;
  loadStreamDependency(): new (sql: string, values: unknown[] | undefined) => Readable;
}

interface ServerSettings {
  readonly isolation: IsolationLevel;
  readonly prepared: string;
  readonly lockTimeout: string;
}

const SETTINGS_SQL =
  `SELECT upper(current_setting('default_transaction_isolation')) AS isolation, ` +
  `current_setting('max_prepared_transactions') AS prepared, ` +
  `(SELECT setting FROM pg_settings WHERE name = 'lock_timeout') AS "lockTimeout"`;

const sessions = new WeakMap<PgClient, PostgresSession>();

export function postgresSchema(dataSource: DataSource): string {
  return (dataSource.driver as unknown as Driver).schema ?? 'public';
}

export async function openPostgres(context: DialectContext): Promise<Dialect> {
  const { unit, dataSource, preparedStatements, waitTimeoutMs } = context;
  const driver = dataSource.driver as unknown as Driver;
  const [server] = await dataSource.query<[ServerSettings]>(SETTINGS_SQL);
  const sessionContext: SessionContext = {
    unit,
    preparedStatements,
    log: new QueryLog(dataSource),
    lockTimeoutMs: Number(server.lockTimeout),
    toParameter: loadPrepareValue(),
    newStream: (sql, values) => new (driver.loadStreamDependency())(sql, values),
  };
  const toSession = ([client, release]: Checkout): PostgresSession => {
    let session = sessions.get(client);
    if (!session) sessions.set(client, (session = new PostgresSession(client)));
    return session.checkOut(sessionContext, release);
  };
  const connectSpare = async (): Promise<PostgresSession> => {
    const { Client, options } = driver.master;
    const { password } = options; // pg hides it from a spread.
    const client = new Client({ ...options, password, connectionTimeoutMillis: waitTimeoutMs });
    await client.connect();
    return toSession([client, () => void client.end().catch(ignore)]);
  };

  return {
    querySql: postgresQuerySql,
    sendReadOnly,
    poolSize: driver.master.options.max,
    replicaPoolSize: driver.master.options.max * driver.slaves.length,
    isShared: false,
    isolation: (wanted) => {
      const level = wanted ?? server.isolation;
      return level === 'READ UNCOMMITTED' ? 'READ COMMITTED' : level;
    },
    // A socket keeps the context in which it was opened, and outlives the transaction.
    connect: (replica) =>
      runInFrame(NO_FRAME, () =>
        replica ? driver.obtainSlaveConnection() : driver.obtainMasterConnection(),
      ).then(toSession),
    twoPhase: postgresTwoPhase(postgresSchema(dataSource), Number(server.prepared), connectSpare),
    close: ignore,
  };
}

/** pg's own conversion of a value to a parameter, which pg-cursor takes from the same place. */
function loadPrepareValue(): SessionContext['toParameter'] {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- pg is an optional peer
  const utils = require('pg/lib/utils') as { prepareValue: SessionContext['toParameter'] };
  return utils.prepareValue;
}
