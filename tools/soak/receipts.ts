/** The soak's job, which writes a receipt for the transaction that enqueued it. */
import type { Units } from 'typeorm-units';

/** Ends the id of each transaction that enqueues one. */
export const WITH_JOB = '+job';

interface Payload {
  readonly id: string;
  readonly unit: string;
}

/** Without `isPinned`, the job may be stored in another unit than its receipt. */
export function enqueueReceipt(units: Units, payload: Payload, isPinned: boolean): Promise<void> {
  return units.jobs.enqueue('receipt', payload, isPinned ? { unit: payload.unit } : {});
}

export function handleReceipts(units: Units): void {
  const write = ({ id, unit }: Payload) =>
    units.manager(unit).query(`INSERT INTO receipt (id) VALUES ('${id}')`);
  // A lease this short also runs out under a process that is only slow, which then has a rival.
  units.jobs.handle('receipt', write, { concurrency: 4, leaseMs: 250, attempts: 1000 });
}
