/** Writes to two or three units at a time, and recovers, until it is killed or its input ends. */
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  openUnits,
  OutcomeUnknownError,
  PartialCommitError,
  runInTransaction,
} from 'typeorm-units';
import type { Units } from 'typeorm-units';
import { seeded } from './random';
import { enqueueReceipt, handleReceipts, WITH_JOB } from './receipts';
import type { News, Task } from './writer';

const TRANSACTIONS_AT_ONCE = 3;
const PROBE = /^INSERT INTO \S*typeorm_units_decisions .* ON CONFLICT/;
const LOST_LEASE = /its lease ran out/;
const ON_PURPOSE = new Error('rolled back on purpose');

const { name, sources, strategy, recoverEveryMs, hasJobs } = JSON.parse(process.argv[2]!) as Task;
const random = seeded(`${name}/units`);
let isStopping = false;
let count = 0;

/** Synchronous, so that no acknowledgement dies with the process. */
function tell(news: News): void {
  writeSync(1, `${JSON.stringify(news)}\n`);
}

function pickUnits(): string[] {
  const left = Object.keys(sources);
  const length = 2 + Math.floor(random() * (left.length - 1));
  return Array.from({ length }, () => left.splice(Math.floor(random() * left.length), 1)[0]!);
}

async function write(units: Units): Promise<void> {
  while (!isStopping) {
    const hasJob = hasJobs && random() < 0.5;
    const [isPinned, isDoomed] = [random() < 0.5, hasJob && random() < 0.2];
    const id = `${name}.${count++}${hasJob ? WITH_JOB : ''}`;
    const names = pickUnits();
    const sql = `INSERT INTO entry (id, units) VALUES ('${id}', '${names.join()}')`;
    await runInTransaction(async () => {
      for (const unit of names) await units.manager(unit).query(sql);
      if (hasJob) await enqueueReceipt(units, { id, unit: names[0]! }, isPinned);
      if (isDoomed) throw ON_PURPOSE;
    }).then(
      () => tell({ committed: id }),
      (error: unknown) => rejected(id, error),
    );
  }
}

async function rejected(id: string, error: unknown): Promise<void> {
  const mayBeStored = error instanceof OutcomeUnknownError || error instanceof PartialCommitError;
  if (!mayBeStored) tell({ refused: id });
  if (error === ON_PURPOSE) return;
  tell({ failure: `${id}: ${String(error)}` });
  // A failover needs the processor more than a writer that cannot connect.
  await sleep(50);
}

function onError(error: unknown): void {
  if (!LOST_LEASE.test(String(error))) tell({ failure: String(error) });
}

async function recover(units: Units): Promise<void> {
  let probed = 0;
  for (const unit of Object.keys(sources)) {
    units.dataSource(unit).logger.logQuery = (sql) => PROBE.test(sql) && probed++;
  }
  while (!isStopping) {
    await units
      .recover()
      .then(
        ({ rolledBack }) => tell({ recovered: { probed, rolledBack: rolledBack.length } }),
        onError,
      );
    probed = 0;
    await sleep(recoverEveryMs);
  }
}

async function main(): Promise<void> {
  process.stdin.on('end', () => (isStopping = true)).resume();
  const units = await openUnits({ units: sources, strategy, onError });
  if (hasJobs) handleReceipts(units);
  const writing = Array.from({ length: TRANSACTIONS_AT_ONCE }, () => write(units));
  await Promise.all([...writing, recover(units)]);
  await units.close();
}

void main();
