import type { DataSource } from 'typeorm';
import { messageOf } from '../../base/errors';
import { codeOf } from '../error-kind';
import { wordSet } from '../scanner';
import type { Statement } from '../statement';
import type { Profile } from './profile';
import { serverQuerySql } from './query-sql';

/** A schema change may commit on all three, and so may a procedure or a block. */
const ON_ROWS = wordSet('( select insert update delete merge upsert with values show');

const isContained = ({ first, isScript }: Statement): boolean => ON_ROWS.has(first[0]) && !isScript;

export function cockroachProfile({ driver }: DataSource): Profile {
  return {
    querySql: serverQuerySql('cockroachdb'),
    defaultPoolSize: 10,
    levels: ['SERIALIZABLE'],
    savepoints: 'released',
    // After a conflict the runner would replay statements with values that were computed from
    // earlier reads. TypeORM 0.3 takes 0 for 5.
    driverView: { options: { ...driver.options, maxTransactionRetries: -1 } },
    isContained,
    isRefusedCommit: (error) => codeOf(error) === '40001',
  };
}

export const ORACLE: Profile = {
  querySql: serverQuerySql('oracle'),
  defaultPoolSize: 4,
  levels: ['READ COMMITTED', 'SERIALIZABLE'],
  savepoints: 'never released',
  rollsBackOnRelease: true,
  isContained,
  hasViolations: (ask) => ask('SET CONSTRAINTS ALL IMMEDIATE').then(() => false),
  isRefusedCommit: (error) => /^ORA-(?:02091|08177)/.test(messageOf(error)),
};

export const SAP: Profile = {
  querySql: serverQuerySql('sap'),
  defaultPoolSize: 10,
  levels: ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'],
  savepoints: 'none',
  isContained,
  isRefusedCommit: () => false,
};
