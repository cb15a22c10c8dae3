import type { Database } from 'better-sqlite3';
import { andThen } from '../../base/maybe-promise';
import {
  DECISIONS_TABLE,
  DecisionTables,
  IDENTITY_TABLE,
  type TableAccess,
} from '../decision-tables';
import type { Dialect, DialectContext } from '../dialect';
import { fixedStatement } from '../statement';
import type { TwoPhaseDialect } from '../two-phase';
import { SqliteSession } from './session';

export const sqliteTables = tablesWith('usable');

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
    name: 'sqlite',
    poolSize: 1,
    replicaPoolSize: 0,
    isShared: true,
    isolation: () => 'SERIALIZABLE',
    connect() {
      // The application may have destroyed its data source and initialised it again.
      if (session.native !== driver.databaseConnection) session = open();
      return session.checkOut();
    },
    twoPhase: twoPhase(driver.databaseConnection),
    close() {
      if (session.native.open) session.native.pragma(`busy_timeout = ${ownTimeout}`);
    },
  };
}

function tablesWith(access: TableAccess): DecisionTables {
  return new DecisionTables({
    schema: '',
    placeholder: () => '?',
    access:
      `SELECT '${access}' AS access FROM sqlite_master d, sqlite_master i ` +
      `WHERE d.name = '${DECISIONS_TABLE}' AND i.name = '${IDENTITY_TABLE}'`,
    // SQLite's setting cannot change inside a transaction, so the session raises it before BEGIN.
    durably: '',
  });
}

function twoPhase({ memory, readonly }: Database): TwoPhaseDialect {
  const record = fixedStatement(sqliteTables.recordSql);
  return {
    tables: readonly ? tablesWith('read-only') : sqliteTables,
    isDurable: !memory,
    preparing: undefined,
    whyNoPrepare: 'SQLite',
    connectSpare: undefined,
    hasWritten: (session) => (session as SqliteSession).hasWritten,
    recordDecision: (session, identity, { id, participants }) =>
      andThen(
        session.execute(record, [id, JSON.stringify(participants), identity]),
        ({ affected }) => affected === 1,
      ),
  };
}
