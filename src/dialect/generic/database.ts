import * as typeorm from 'typeorm';
import type { Database } from '../database';
import { addressProblems } from '../option-problems';
import { checkSqliteOptions } from '../sqlite/options';
import { openGeneric } from './dialect';
import { classifyByMessage } from './errors';
import { serverMaintenance, sqlite3Maintenance, sqljsMaintenance } from './maintenance';
import { cockroachProfile, ORACLE, SAP } from './servers';
import { SQLITE, sqljsProfile } from './sqlite';

const SERVER_KEYS = 'url host port username password database schema driver';
/** TypeORM 1 dropped this function together with the type `sqlite`. */
const HAS_SQLITE = 'getConnectionManager' in typeorm;

const SHARED = { check: () => [], classify: classifyByMessage, maintenance: serverMaintenance };

const KINDS: Record<string, Database> = {
  sqljs: {
    ...SHARED,
    maintenance: sqljsMaintenance,
    keys: 'database driver sqlJsConfig autoSave autoSaveCallback location useLocalForage'.split(
      ' ',
    ),
    open: (context) => openGeneric(context, sqljsProfile(context.unit, context.dataSource)),
  },
  sqlite: {
    ...SHARED,
    maintenance: sqlite3Maintenance,
    keys: 'database driver key busyErrorRetry enableWAL flags busyTimeout'.split(' '),
    check: (options) => [
      ...checkSqliteOptions(options),
      ...(options.busyErrorRetry ? ['busyErrorRetry waits without end. Use busyTimeout.'] : []),
    ],
    open: (context) => openGeneric(context, SQLITE),
  },
  cockroachdb: {
    ...SHARED,
    keys: (
      `${SERVER_KEYS} ssl timeTravelQueries nativeDriver replication applicationName ` +
      'poolErrorHandler maxTransactionRetries'
    ).split(' '),
    check: (options) => [
      ...addressProblems(options),
      ...(options.maxTransactionRetries
        ? ['maxTransactionRetries replays statements with stale values. Use the retry option.']
        : []),
    ],
    open: (context) => openGeneric(context, cockroachProfile(context.dataSource)),
  },
  oracle: {
    ...SHARED,
    keys: `${SERVER_KEYS} sid serviceName connectString thickMode useUTC replication`.split(' '),
    open: (context) => openGeneric(context, ORACLE),
  },
  sap: {
    ...SHARED,
    keys: (
      `${SERVER_KEYS} encrypt sslValidateCertificate key cert ca pool poolErrorHandler ` +
      'hanaClientDriver'
    ).split(' '),
    open: (context) => openGeneric(context, SAP),
  },
};

/** The types that are served through TypeORM's query runner alone. */
export const GENERIC_DATABASES = Object.entries(KINDS).filter(
  ([type]) => type !== 'sqlite' || HAS_SQLITE,
);
