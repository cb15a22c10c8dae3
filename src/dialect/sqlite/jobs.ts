import { JOBS_TABLE, JobTable } from '../job-table';
import { sqliteQuerySql } from './query-sql';

export function sqliteJobs(): JobTable {
  return new JobTable({
    schema: '',
    syntax: sqliteQuerySql.syntax,
    placeholder: () => '?',
    types: { short: 'text', long: 'text', options: '' },
    exists: ['SELECT 1 FROM sqlite_master WHERE name = ?', [JOBS_TABLE]],
    now: `CAST(round(unixepoch('subsec') * 1000) AS integer)`,
    onConflict: 'ON CONFLICT (slot) DO UPDATE SET',
    unlessPresent: 'ON CONFLICT DO NOTHING',
    // There is one writer at a time.
    skipLocked: '',
    slotAmong: (subquery) => `slot IN (${subquery})`,
  });
}
