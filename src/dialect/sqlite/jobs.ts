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
    onConflict: (columns) => `ON CONFLICT (${columns}) DO UPDATE SET`,
    // There is one writer at a time.
    skipLocked: '',
    idAmong: (subquery) => `id IN (${subquery})`,
  });
}
