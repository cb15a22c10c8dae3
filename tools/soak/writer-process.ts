/** Writes to two or three units at a time, and recovers, until it is killed or its input ends. */
import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openUnits, runInTransaction, type Units } from 'typeorm-units';
import { seeded } from './random';
import type { Job, News } from './writer';

const TRANSACTIONS_AT_ONCE = 3;
const PROBE = /^INSERT INTO \S*typeorm_units_decisions .* ON CONFLICT/;

const { name, sources, strategy, recoverEveryMs } = JSON.parse(process.argv[2]!) as Job;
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
    const id = `${name}.${count++}`;
    const names = pickUnits();
    const sql = `INSERT INTO entry (id, units) VALUES ('${id}', '${names.join()}')`;
    await runInTransaction(async () => {
      for (const unit of names) await units.manager(unit).query(sql);
    }).then(
      () => tell({ committed: id }),
      (error: unknown) => tell({ failure: `${id}: ${String(error)}` }),
    );
  }
}

async function recover(units: Units): Promise<void> {
  let probed = 0;
  for (const unit of Object.keys(sources)) {
    units.dataSource(unit).logger.logQuery = (sql) => PROBE.test(sql) && probed++;
  }
  while (!isStopping) {
    const { rolledBack } = await units.recover();
    tell({ recovered: { probed, rolledBack: rolledBack.length } });
    probed = 0;
    await sleep(recoverEveryMs);
  }
}

async function main(): Promise<void> {
  process.stdin.on('end', () => (isStopping = true)).resume();
  const onError = (error: unknown): void => tell({ failure: String(error) });
  const units = await openUnits({ units: sources, strategy, onError });
  const writing = Array.from({ length: TRANSACTIONS_AT_ONCE }, () => write(units));
  await Promise.all([...writing, recover(units)]);
  await units.close();
}

void main();
