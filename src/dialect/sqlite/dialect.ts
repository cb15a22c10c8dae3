import type { Database } from 'better-sqlite3';
import type { IsolationLevel } from '../../transaction/options';
import type { Dialect, DialectContext } from '../dialect';
import { guardDatabase } from './native';
import { sqliteQuerySql } from './query-sql';
import { SqliteSession, withoutBooleans } from './session';
import { sqliteTwoPhase } from './two-phase';

export function openSqlite(context: DialectContext): Dialect {
  const driver = context.dataSource.driver as unknown as { databaseConnection: Database };
  const ownTimeout = driver.databaseConnection.pragma('busy_timeout', { simple: true }) as number;
  const open = (): SqliteSession => {
    // SQLite's own wait for the lock would freeze the event loop.
    driver.databaseConnection.pragma('busy_timeout = 0');
    return new SqliteSession(driver.databaseConnection, context);
  };
  let session = open();

  return {
    querySql: sqliteQuerySql,
    events: { beginSql: sqliteBeginSql, values: (given = []) => withoutBooleans(given) },
    poolSize: 1,
    replicaPoolSize: 0,
    isShared: true,
    isolation: () => 'SERIALIZABLE',
    connect() {
      // The application may have destroyed its data source and initialised it again.
      if (session.native !== driver.databaseConnection) session = open();
      return session.checkOut();
    },
    guard: guardDatabase,
    twoPhase: sqliteTwoPhase(driver.databaseConnection),
    close() {
      if (session.native.open) session.native.pragma(`busy_timeout = ${ownTimeout}`);
    },
  };
}

function sqliteBeginSql(level: IsolationLevel | undefined): string[] {
  const pragma = level ? [`PRAGMA read_uncommitted = ${level === 'READ UNCOMMITTED'}`] : [];
  return [...pragma, 'BEGIN TRANSACTION'];
}
