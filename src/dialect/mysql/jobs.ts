import type { DataSource } from 'typeorm';
import { JOBS_TABLE, JobTable } from '../job-table';
import { MYSQL } from '../scanner';

export function mysqlJobs({ driver: { database = '' } }: DataSource): JobTable {
  return new JobTable({
    schema: `\`${database.replaceAll('`', '``')}\`.`,
    syntax: MYSQL,
    placeholder: () => '?',
    // The collations that MySQL and MariaDB share ignore case, or trailing spaces.
    types: {
      short: 'varbinary(512)',
      long: 'mediumtext',
      options: ' ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
    },
    exists: [
      'SELECT 1 FROM information_schema.tables WHERE table_schema = ? AND table_name = ?',
      [database, JOBS_TABLE],
    ],
    now: `(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)`,
    onConflict: 'ON DUPLICATE KEY UPDATE',
    unlessPresent: 'ON DUPLICATE KEY UPDATE slot = slot',
    insertOrSkip: 'INSERT IGNORE',
    skipLocked: ' FOR UPDATE SKIP LOCKED',
  });
}
