import { randomUUID } from 'node:crypto';
import type { QueryRunner } from 'typeorm';
import { ConfigurationError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import { settlesWithin } from '../../base/timers';
import type { IsolationLevel } from '../../transaction/options';
import type { Dialect, DialectContext } from '../dialect';
import { QueryLog } from '../query-log';
import { silenced } from '../silenced';
import { hangUp, type Connection, type Mysql2 } from './mysql2';
import { guardConnection } from './native';
import { mysqlQuerySql } from './query-sql';
import { MysqlSession } from './session';
import { Wire, type WireContext } from './wire';

/** What we use of TypeORM's `MysqlDriver`. */
interface Driver {
  readonly mysql: Mysql2;
  readonly options: {
    readonly replication?: { readonly master: object; readonly slaves: readonly object[] };
    readonly enableQueryTimeout?: boolean;
    readonly maxQueryExecutionTime?: number;
  };
  createConnectionOptions(
    options: object,
    credentials: object,
  ): { connectionLimit?: unknown; resetOnRelease?: unknown };
}

const DEFAULT_POOL_SIZE = 10;
const SETTINGS_SQL = `SHOW VARIABLES WHERE Variable_name IN ('version', 'transaction_isolation', 'tx_isolation', 'completion_type')`;

export async function openMysql({
  unit,
  dataSource,
  waitTimeoutMs,
}: DialectContext): Promise<Dialect> {
  const driver = dataSource.driver as unknown as Driver;
  const { mysql, options } = driver;
  if (!mysql.Connection) {
    throw new ConfigurationError(
      `the mysql package is not supported. Install mysql2, and set connectorPackage to 'mysql2'`,
    );
  }
  const rows = await dataSource.query<{ Variable_name: string; Value: string }[]>(SETTINGS_SQL);
  const server = Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]));
  const isolation = (server.transaction_isolation ?? server.tx_isolation)!.replace('-', ' ');
  const hasInnodbTables = /MariaDB|^5\./.test(server.version!);
  const isChaining = (server.completion_type ?? 'NO_CHAIN') !== 'NO_CHAIN';
  const wireContext: WireContext = {
    mysql,
    lockWaitsSql: hasInnodbTables ? waitsInInnodbTables : waitsInPerformanceSchema,
    isResetOnRelease: !!driver.createConnectionOptions(options, options).resetOnRelease,
    // With either of these two left as it is, a write outside a transaction would succeed and be lost.
    setUpSql: `SET autocommit = 1${isChaining ? ', completion_type = 0' : ''}`,
    timeout: options.enableQueryTimeout ? options.maxQueryExecutionTime : undefined,
  };
  const sessionContext = { unit, log: new QueryLog(dataSource) };
  const silentDriver = silenced(dataSource);
  const sizeOf = (credentials: object): number => {
    const { connectionLimit } = driver.createConnectionOptions(options, credentials);
    return Number(connectionLimit ?? DEFAULT_POOL_SIZE) || Infinity;
  };
  const sessionOn = async (runner: QueryRunner): Promise<MysqlSession> => {
    const wire = new Wire(runner, (await runner.connect()) as Connection, wireContext);
    if (!wire.isSetUp) {
      const ready = wire.setUp();
      if (!(await settlesWithin(ready, waitTimeoutMs))) wire.destroy();
      await ready;
    }
    return new MysqlSession(runner, wire, sessionContext);
  };

  return {
    querySql: mysqlQuerySql,
    events: {
      beginSql: (level) => [
        ...(level ? [`SET TRANSACTION ISOLATION LEVEL ${level}`] : []),
        'START TRANSACTION',
      ],
    },
    poolSize: sizeOf(options.replication?.master ?? options),
    replicaPoolSize: options.replication?.slaves.map(sizeOf).reduce((a, b) => a + b, 0) ?? 0,
    isShared: false,
    takesNamedValues: true,
    isolation: (wanted) => wanted ?? (isolation as IsolationLevel),
    connect: (replica) => sessionOn(silentDriver.createQueryRunner(replica ? 'slave' : 'master')),
    async connectSpare() {
      const credentials = options.replication?.master ?? options;
      const spare = mysql.createConnection(driver.createConnectionOptions(options, credentials));
      const release = (): void => spare.end(() => hangUp(spare));
      const databaseConnection = Object.assign(spare.on('error', ignore), { release });
      return sessionOn(
        Object.assign(silentDriver.createQueryRunner('master'), { databaseConnection }),
      );
    },
    guard: guardConnection,
    twoPhase: undefined,
    close: ignore,
  };
}

/** These tables are a snapshot that may be old. It is fresh if it shows this very query. */
function waitsInInnodbTables(): string {
  return (
    `SELECT waiter.trx_mysql_thread_id AS waiter, holder.trx_mysql_thread_id AS holder ` +
    `FROM information_schema.INNODB_TRX own ` +
    `LEFT JOIN information_schema.INNODB_LOCK_WAITS w ON TRUE ` +
    `LEFT JOIN information_schema.INNODB_TRX holder ON holder.trx_id = w.blocking_trx_id ` +
    `LEFT JOIN information_schema.INNODB_TRX waiter ON waiter.trx_id = w.requesting_trx_id ` +
    `WHERE own.trx_query LIKE '%${randomUUID()}%'`
  );
}

function waitsInPerformanceSchema(): string {
  return (
    `SELECT waiter.processlist_id AS waiter, holder.processlist_id AS holder ` +
    `FROM performance_schema.data_lock_waits w ` +
    `JOIN performance_schema.threads holder ON holder.thread_id = w.blocking_thread_id ` +
    `JOIN performance_schema.threads waiter ON waiter.thread_id = w.requesting_thread_id ` +
    `UNION ALL SELECT NULL, NULL`
  );
}
