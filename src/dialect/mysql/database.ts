import type { Database } from '../database';
import { openMysql } from './dialect';
import { classifyMysql } from './errors';
import { mysqlJobs } from './jobs';
import { mysqlMaintenance } from './maintenance';
import { checkMysqlOptions, MYSQL_KEYS, withMysqlDefaults } from './options';

/** MySQL and MariaDB alike. */
export const mysql: Database = {
  keys: MYSQL_KEYS,
  check: checkMysqlOptions,
  withDefaults: withMysqlDefaults,
  open: openMysql,
  classify: classifyMysql,
  maintenance: mysqlMaintenance,
  jobs: mysqlJobs,
};
