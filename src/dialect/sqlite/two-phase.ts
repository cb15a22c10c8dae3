import type { Database } from 'better-sqlite3';
import {
  DECISIONS_TABLE,
  DecisionTables,
  IDENTITY_TABLE,
  type TableAccess,
} from '../decision-tables';
import type { TwoPhaseDialect } from '../two-phase';
import type { SqliteSession } from './session';

export const sqliteTables = tablesWith('usable');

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

export function sqliteTwoPhase({ memory, readonly }: Database): TwoPhaseDialect {
  return {
    tables: readonly ? tablesWith('read-only') : sqliteTables,
    isDurable: !memory,
    preparing: undefined,
    whyNoPrepare: 'SQLite',
    hasWritten: (session) => (session as SqliteSession).hasWritten(),
  };
}
