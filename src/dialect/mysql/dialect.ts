import { randomUUID } from 'node:crypto';
import type { DataSource } from 'typeorm';
import { ConfigurationError } from '../../base/errors';
import type { IsolationLevel } from '../../transaction/options';
import type { Engine } from './old-engine';
import { isLockTimeout, isRefusedCommit } from './errors';
import { MysqlLink, type LinkContext } from './wire';
import type { Connection, Mysql2 } from './mysql2';

/** What we use of TypeORM's `MysqlDriver`. */
interface Driver {
  readonly mysql: Mysql2;
  readonly options: {
    readonly replication?: { readonly master: object; readonly slaves: readonly object[] };
    readonly enableQueryTimeout?: boolean;
    readonly maxQueryExecutionTime?: number;
  };
  createConnectionOptions(options: object, credentials: object): { connectionLimit?: unknown };
}

const DEFAULT_POOL_SIZE = 10;
const LOCK_WAITS = ['innodb_lock_wait_timeout', 'lock_wait_timeout'];
const SETTINGS_SQL = `SHOW VARIABLES WHERE Variable_name IN ('version', 'transaction_isolation', 'tx_isolation')`;

/** For MySQL and MariaDB alike. */
export async function openMysql(dataSource: DataSource): Promise<Engine> {
  const driver = dataSource.driver as unknown as Driver;
  const { mysql, options } = driver;
  if (!mysql.Connection) {
    throw new ConfigurationError(
      `the mysql package is not supported. Install mysql2, and set connectorPackage to 'mysql2'`,
    );
  }
  const rows = await dataSource.query<{ Variable_name: string; Value: string }[]>(SETTINGS_SQL);
  const server = Object.fromEntries(rows.map((row) => [row.Variable_name, row.Value]));
  const isolation = (server.transaction_isolation ?? server.tx_isolation)!;
  const hasInnodbTables = /MariaDB|^5\./.test(server.version!);
  const context: LinkContext = {
    mysql,
    blocksSql: hasInnodbTables ? blocksByInnodbTables : blocksByPerformanceSchema,
    timeout: options.enableQueryTimeout ? options.maxQueryExecutionTime : undefined,
  };
  const sizeOf = (credentials: object): number => {
    const { connectionLimit } = driver.createConnectionOptions(options, credentials);
    return Number(connectionLimit ?? DEFAULT_POOL_SIZE) || Infinity;
  };

  return {
    poolSize: sizeOf(options.replication?.master ?? options),
    replicaPoolSize: options.replication?.slaves.map(sizeOf).reduce((a, b) => a + b, 0) ?? 0,
    defaultIsolation: isolation.replace('-', ' ') as IsolationLevel,
    readOnlySql: 'SET TRANSACTION READ ONLY',
    boundLockWaitsSql: (ms) =>
      setEach(
        (name) =>
          `@typeorm_units_${name} = @@${name}, ${name} = LEAST(@@${name}, ${Math.ceil(ms / 1000)})`,
      ),
    unboundLockWaitsSql: setEach((name) => `${name} = @typeorm_units_${name}`),
    isLockTimeout,
    isRefusedCommit,
    link: (runner, native) => new MysqlLink(runner, native as Connection, context),
  };
}

function setEach(assignment: (name: string) => string): string {
  return `SET ${LOCK_WAITS.map(assignment).join(', ')}`;
}

/** These tables are a snapshot that may be old. It is fresh if it shows this very query. */
function blocksByInnodbTables(threadId: number): string {
  return (
    `SELECT 1 FROM information_schema.INNODB_LOCK_WAITS w ` +
    `JOIN information_schema.INNODB_TRX holder ON holder.trx_id = w.blocking_trx_id ` +
    `JOIN information_schema.INNODB_TRX waiter ON waiter.trx_id = w.requesting_trx_id ` +
    `WHERE holder.trx_query LIKE '%${randomUUID()}%' AND waiter.trx_mysql_thread_id = ${threadId}`
  );
}

function blocksByPerformanceSchema(threadId: number): string {
  return (
    `SELECT 1 FROM performance_schema.data_lock_waits w ` +
    `JOIN performance_schema.threads holder ON holder.thread_id = w.blocking_thread_id ` +
    `JOIN performance_schema.threads waiter ON waiter.thread_id = w.requesting_thread_id ` +
    `WHERE holder.processlist_id = CONNECTION_ID() AND waiter.processlist_id = ${threadId}`
  );
}
