import type { DataSource } from 'typeorm';
import { messageOf } from '../../base/errors';
import { codeOf } from '../error-kind';
import type { Profile } from './profile';
import { serverQuerySql } from './query-sql';

/** A schema change may commit on all three, and so may a procedure or a block. */
const ON_ROWS = new Set('select insert update delete merge upsert with values show'.split(' '));
const CONTROL = new Set(['commit', 'rollback', 'savepoint', 'release']);
const CHECK_DEFERRED = 'SET CONSTRAINTS ALL IMMEDIATE';

export function cockroachProfile({ driver }: DataSource): Profile {
  return {
    querySql: serverQuerySql('cockroachdb'),
    defaultPoolSize: 10,
    levels: ['SERIALIZABLE'],
    savepoints: 'released',
    // After a conflict the runner would replay statements with values that were computed from
    // earlier reads. TypeORM 0.3 takes 0 for 5.
    driverView: { options: { ...driver.options, maxTransactionRetries: -1 } },
    isControl: (word, sql) =>
      CONTROL.has(word) || /^(?:begin|start)$/.test(word) || /;\s*(?:begin|start)\b/i.test(sql),
    // With values, the server itself refuses a script.
    isContained: (word, sql, hasValues) => ON_ROWS.has(word) && (hasValues || !/;\s*\S/.test(sql)),
    isRefusedCommit: (error) => codeOf(error) === '40001',
  };
}

export const ORACLE: Profile = {
  querySql: serverQuerySql('oracle'),
  defaultPoolSize: 4,
  levels: ['READ COMMITTED', 'SERIALIZABLE'],
  savepoints: 'never released',
  violationsSql: CHECK_DEFERRED,
  rollsBackOnRelease: true,
  isControl: (word) => CONTROL.has(word),
  isContained: (word, sql) => ON_ROWS.has(word) || sql === CHECK_DEFERRED,
  isRefusedCommit: (error) => /^ORA-(?:02091|08177)/.test(messageOf(error)),
};

export const SAP: Profile = {
  querySql: serverQuerySql('sap'),
  defaultPoolSize: 10,
  levels: ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'],
  savepoints: 'none',
  isControl: (word) => CONTROL.has(word),
  isContained: (word) => ON_ROWS.has(word),
  isRefusedCommit: () => false,
};
