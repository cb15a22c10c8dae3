import { databaseOf } from '../../dialect/databases';
import type { JobTable, Send } from '../../dialect/job-table';
import { JobStore } from '../../jobs/store';
import { openUnit } from '../../seam/open-unit';
import { UnitHost } from '../../unit/host';
import { counted, type Context, type Outcome } from '../command';
import { BARE, inspect, problemOf } from '../connect';

const MAX_LISTED = 100;

export async function listJobs(context: Context): Promise<Outcome> {
  const { argument: which, terminal } = context;
  const { units, problems } = await inEachTable(context, async (table, send) => {
    const counts = (await table.count(send)).filter(({ name }) => name === (which ?? name));
    const failed = await table.listFailed(send, MAX_LISTED, which);
    return { counts, failed: failed.map((job) => ({ ...job, error: terminal.redact(job.error) })) };
  });
  const lines = units.flatMap(({ unit, counts, failed }) => [
    ...counts.map(
      ({ name, waiting, running, failed }) =>
        `${unit}: ${name}: ${waiting} waiting, ${running} running, ${failed} failed`,
    ),
    ...failed.map(
      ({ id, name, attempts, error }) =>
        `${unit}: ${name} ${id} failed after ${counted(attempts, 'attempt')}: ${error}`,
    ),
    ...(failed.length === MAX_LISTED ? [`${unit}: only the newest ${MAX_LISTED} are listed.`] : []),
  ]);
  if (lines.length + problems.length === 0) lines.push('No jobs.');
  // Names and errors may hold what a visitor typed, and a terminal obeys control characters.
  return { data: { units }, lines: lines.map((line) => line.replace(/\p{Cc}+/gu, ' ')), problems };
}

export async function retryJobs(context: Context): Promise<Outcome> {
  const { argument: which } = context;
  const { units, problems } = await inEachTable(context, async (table, send) => ({
    retried: await table.retry(send, which),
  }));
  const lines = units
    .filter(({ retried }) => retried > 0)
    .map(({ unit, retried }) => `${unit}: ${counted(retried, 'job')} due again`);
  if (lines.length + problems.length === 0) {
    if (which === undefined) lines.push('No failed jobs.');
    else problems.push(`No failed job has the name or id '${which}'.`);
  }
  return { data: { units }, lines, problems };
}

/** Leaves out the units that have no table of jobs, and makes none. */
async function inEachTable<T>(
  context: Context,
  work: (table: JobTable, send: Send) => Promise<T>,
): Promise<{ units: ({ unit: string } & T)[]; problems: string[] }> {
  const units: ({ unit: string } & T)[] = [];
  const problems: string[] = [];
  const host = new UnitHost(context.settings);
  for (const entry of context.chosen) {
    const { name, options } = entry;
    if (!databaseOf(options).jobs) continue;
    await inspect(context, { name, options: { ...options, ...BARE } }, async (dataSource) => {
      const opened = await openUnit(name, dataSource, host);
      const store = new JobStore(opened.unit);
      const visit = async (send: Send): Promise<void> => {
        if (await store.hasTable(send))
          units.push({ unit: name, ...(await work(store.table, send)) });
      };
      await store.use(visit).finally(() => opened.close());
    }).catch((error: unknown) => problems.push(problemOf(context, entry, error)));
  }
  return { units, problems };
}
