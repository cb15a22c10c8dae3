import * as typeorm from 'typeorm';
import type { DatabaseKind } from '../databases';
import { addressProblems } from '../option-problems';
import { checkSqliteOptions } from '../sqlite/options';
import { openPlain } from './dialect';
import { cockroachProfile, ORACLE, SAP } from './servers';
import { SQLITE, sqljsProfile } from './sqlite';

const SERVER_KEYS = 'url host port username password database schema driver';
/** TypeORM 1 dropped this function together with the type `sqlite`. */
const HAS_SQLITE = 'getConnectionManager' in typeorm;

const KINDS: Record<string, DatabaseKind> = {
  sqljs: {
    keys: 'database driver sqlJsConfig autoSave autoSaveCallback location useLocalForage'.split(
      ' ',
    ),
    check: () => [],
    open: (context) => openPlain(context, sqljsProfile(context.unit, context.dataSource)),
  },
  sqlite: {
    keys: 'database driver key busyErrorRetry enableWAL flags busyTimeout'.split(' '),
    check: (options) => [
      ...checkSqliteOptions(options),
      ...(options.busyErrorRetry ? ['busyErrorRetry waits without end. Use busyTimeout.'] : []),
    ],
    open: (context) => openPlain(context, SQLITE),
  },
  cockroachdb: {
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
    open: (context) => openPlain(context, cockroachProfile(context.dataSource)),
  },
  oracle: {
    keys: `${SERVER_KEYS} sid serviceName connectString thickMode useUTC replication`.split(' '),
    check: () => [],
    open: (context) => openPlain(context, ORACLE),
  },
  sap: {
    keys: (
      `${SERVER_KEYS} encrypt sslValidateCertificate key cert ca pool poolErrorHandler ` +
      'hanaClientDriver'
    ).split(' '),
    check: () => [],
    open: (context) => openPlain(context, SAP),
  },
};

/** The types that are served through TypeORM's query runner alone. */
export const PLAIN_DATABASES = Object.entries(KINDS).filter(
  ([type]) => type !== 'sqlite' || HAS_SQLITE,
);
