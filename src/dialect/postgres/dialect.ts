import type { Readable } from 'node:stream';
import type { DataSource } from 'typeorm';
import { ignore } from '../../base/maybe-promise';
import { NO_FRAME, runInFrame } from '../../transaction/context';
import type { Dialect, DialectContext, QueryEvents } from '../dialect';
import { QueryLog } from '../query-log';
import type { PgClient } from './cancel';
import type { PgResult } from './exchange';
import { LockMonitor } from './lock-monitor';
import { guardClient } from './native';
import { defaultConnectTimeout } from './options';
import { connectOnRealClock, optionsOf, type PgPool } from './pg-pool';
import { postgresQuerySql } from './query-sql';
import { sendReadOnly } from './read-only';
import { describeServer } from './server';
import { PostgresSession, type SessionContext } from './session';
import { StandbyWatch } from './standby-watch';
import { postgresTwoPhase } from './two-phase';

type Checkout = [client: PgClient, release: (discard?: boolean) => void];

/** What we use of TypeORM's `PostgresDriver`. */
interface Driver {
  readonly master: PgPool;
  readonly slaves: readonly PgPool[];
  readonly schema: string | undefined;
  obtainMasterConnection(): Promise<Checkout>;
  obtainSlaveConnection(): Promise<Checkout>;
  loadStreamDependency(): new (sql: string, values: unknown[] | undefined) => Readable;
}

const EVENTS: QueryEvents = {
  beginSql: (level) => [
    'START TRANSACTION',
    ...(level ? [`SET TRANSACTION ISOLATION LEVEL ${level}`] : []),
  ],
  resultOf: (sql): PgResult => ({
    command: sql.split(' ')[0]!,
    rowCount: null,
    rows: [],
    fields: [],
  }),
};

const sessions = new WeakMap<PgClient, PostgresSession>();

export function postgresSchema(dataSource: DataSource): string {
  return (dataSource.driver as unknown as Driver).schema ?? 'public';
}

export async function openPostgres(context: DialectContext): Promise<Dialect> {
  const { unit, dataSource, preparedStatements, waitTimeoutMs } = context;
  const driver = dataSource.driver as unknown as Driver;
  const { master, slaves } = driver;
  if (!(master.options as object | undefined)) {
    throw new Error(
      `its driver is a stand-in for pg, such as pg-mem, which has no real transactions: a ` +
        `ROLLBACK there undoes nothing. Test on PostgreSQL with openSandbox() of ` +
        `typeorm-units/testing, or on better-sqlite3 with database ':memory:'`,
    );
  }
  const server = await describeServer(master);
  const replicas = await Promise.all(slaves.map(describeServer));
  for (const pool of [master, ...slaves]) {
    const isOurs = pool.options.connectionTimeoutMillis === defaultConnectTimeout(waitTimeoutMs);
    if (isOurs) connectOnRealClock(pool);
  }
  const monitor = new LockMonitor(master, server);
  const onPrimary: SessionContext = {
    unit,
    log: new QueryLog(dataSource),
    isPooled: server.isPooled,
    preparedStatements: preparedStatements && !server.isPooled,
    lockTimeoutMs: server.lockTimeoutMs,
    monitor,
    standbyWatch: new StandbyWatch(waitTimeoutMs, monitor, server.isPooled),
    pools: [master],
    toParameter: loadPrepareValue(),
    newStream: (sql, values) => new (driver.loadStreamDependency())(sql, values),
  };
  const areReplicasPooled = replicas.some(({ isPooled }) => isPooled);
  const onReplica: SessionContext = {
    ...onPrimary,
    isPooled: areReplicasPooled,
    preparedStatements: preparedStatements && !areReplicasPooled,
    monitor: undefined,
    standbyWatch: undefined,
    pools: slaves,
  };
  const [toSession, toReplicaSession] = [sessionsOf(onPrimary), sessionsOf(onReplica)];
  const toPrimarySession = server.hidesWarnings
    ? (checkout: Checkout) => toSession(checkout).showWarnings()
    : toSession;
  const connectSpare = async (): Promise<PostgresSession> => {
    const options = { ...optionsOf(master), connectionTimeoutMillis: waitTimeoutMs };
    const client = new master.Client(options) as PgClient;
    await client.connect();
    return toSession([client, () => void client.end().catch(ignore)]);
  };

  return {
    querySql: postgresQuerySql,
    events: EVENTS,
    poolSize: master.options.max,
    replicaPoolSize: master.options.max * slaves.length,
    sendReadOnly,
    isShared: false,
    hasLocalSettings: true,
    isolation: (wanted) => {
      const level = wanted ?? server.isolation;
      return level === 'READ UNCOMMITTED' ? 'READ COMMITTED' : level;
    },
    // A socket keeps the context in which it was opened, and outlives the transaction.
    connect: (replica) =>
      runInFrame(NO_FRAME, () =>
        replica ? driver.obtainSlaveConnection() : driver.obtainMasterConnection(),
      ).then(replica ? toReplicaSession : toPrimarySession),
    twoPhase: postgresTwoPhase(postgresSchema(dataSource), server.maxPrepared),
    connectSpare,
    guard: guardClient,
    close: () => monitor.close(),
  };
}

function sessionsOf(context: SessionContext): (checkout: Checkout) => PostgresSession {
  return ([client, release]) => {
    let session = sessions.get(client);
    if (!session) sessions.set(client, (session = new PostgresSession(client)));
    return session.checkOut(context, release);
  };
}

/** pg's own conversion of a value to a parameter, which pg-cursor takes from the same place. */
function loadPrepareValue(): SessionContext['toParameter'] {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- pg is an optional peer
  const utils = require('pg/lib/utils') as { prepareValue: SessionContext['toParameter'] };
  return utils.prepareValue;
}
