import { JOBS_TABLE, JobTable } from '../job-table';
import { POSTGRES, quotedName } from '../scanner';

export function postgresJobs(schema: string): JobTable {
  return new JobTable({
    schema: `${quotedName(schema)}.`,
    syntax: POSTGRES,
    placeholder: (position) => `$${position}`,
    types: { short: 'text COLLATE "C"', long: 'text', options: '' },
    exists: [
      'SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = ? AND tablename = ?',
      [schema, JOBS_TABLE],
    ],
    now: 'floor(extract(epoch FROM statement_timestamp()) * 1000)::bigint',
    onConflict: 'ON CONFLICT (slot) DO UPDATE SET',
    unlessPresent: 'ON CONFLICT DO NOTHING',
    skipLocked: ' FOR UPDATE SKIP LOCKED',
    scans: ['SET LOCAL enable_seqscan = off', 'SET LOCAL enable_seqscan TO DEFAULT'],
    // With IN, the planner may run the subquery more than once, and take more than its limit.
    slotAmong: (subquery) => `slot = ANY (ARRAY(${subquery}))`,
  });
}
