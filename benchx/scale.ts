/**
 * Memory over a million transactions, and time at ten times the size.
 * `--only <pattern>` runs the rows whose label matches, as in `--only 'NESTED.*SQLite'`.
 */
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import {
  createContainer,
  CrudRepository,
  Inject,
  openUnits,
  runInTransaction,
} from 'typeorm-units';
import { PostgresServer } from '../tools/postgres-server';
import { Account, ACCOUNTS, emptyAccount, SET_UP, typeormOptions } from './bank';
import open from './contenders/units';
import { openNewShapes } from './new-shapes';
import { median, writeSection } from './report';
import { SHAPES, type Shape } from './shapes';
import { POOL_SIZE } from './suite';

class Accounts extends CrudRepository(Account, ['streamByBalanceGreaterThanEqual']) {}

const { values: flags } = parseArgs({
  options: { only: { type: 'string' }, write: { type: 'boolean' } },
});
assert(!(flags.only && flags.write), '--write replaces the whole table, so it takes no --only.');
const isWanted = (label: string): boolean => new RegExp(flags.only ?? '', 'i').test(label);

function heapMb(): number {
  gc!();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

async function heapGrowth(name: string, url?: string): Promise<string[]> {
  const label = `Heap after 100 000 transactions on ${name}`;
  if (!isWanted(label)) return [];
  const { bank, query, close } = await open(url ? [url] : [], {});
  for (const sql of SET_UP) await query(sql);
  const readings: string[] = [];
  let done = 0;
  for (const goal of [100_000, 1_000_000]) {
    const caller = async (): Promise<void> => {
      while (done < goal) {
        const id = done++ % (ACCOUNTS - 1);
        await (id % 10 === 0 ? bank.transfer(id, id + 1, 1) : bank.get(id));
      }
    };
    await Promise.all(Array.from({ length: url ? POOL_SIZE : 1 }, caller));
    readings.push(`${heapMb().toFixed(1)} MB`);
    console.error(`${name}: ${goal} transactions`);
  }
  await query('DROP TABLE account');
  await close();
  return [`| ${label} | ${readings.join(' | ')} | |`];
}

async function heapWithNewShapes(): Promise<string[]> {
  const label = 'Heap after 100 000 reads, each of a new shape, on SQLite';
  if (!isWanted(label)) return [];
  const { read, close } = await openNewShapes();
  const readings: string[] = [];
  let done = 0;
  for (const goal of [100_000, 1_000_000]) {
    while (done < goal) await read(done++);
    readings.push(`${heapMb().toFixed(1)} MB`);
    console.error(`New shapes: ${goal} reads`);
  }
  await close();
  return [`| ${label} | ${readings.join(' | ')} | |`];
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function saveAndStream(url: string | undefined, rows: number): Promise<number[]> {
  await using units = await openUnits({ units: { only: typeormOptions(url) } });
  await units.manager().query(SET_UP[0]!);
  const accounts = units.repository(Accounts);
  const made = Array.from({ length: rows }, (_, id) =>
    Object.assign(new Account(), { id, owner: `owner ${id}`, branch: 0, balance: 0 }),
  );
  const saving = await timed(() => runInTransaction(() => accounts.saveAll(made)));
  let seen = 0;
  const streaming = await timed(async () => {
    for await (const { id } of accounts.streamByBalanceGreaterThanEqual(0))
      assert.equal(id, seen++);
  });
  assert.equal(seen, rows);
  await units.manager().query('DROP TABLE account');
  return [saving, streaming];
}

async function shaped(
  { run, hasRows }: Shape,
  url: string | undefined,
  size: number,
): Promise<number[]> {
  await using units = await openUnits({
    units: { only: typeormOptions(url) },
    waitTimeoutMs: 60_000,
  });
  await units.manager().query(SET_UP[0]!);
  const rows = Array.from({ length: hasRows ? size : 0 }, (_, id) => emptyAccount(id));
  await units.repository(Accounts).saveAll(rows);
  gc!();
  const ms = await timed(() => run(size, units.manager(), units));
  await units.manager().query('DROP TABLE account');
  return [ms];
}

async function startUp(count: number): Promise<number[]> {
  const beans: (new () => object)[] = [];
  for (let index = 0; index < count; index++) {
    const bean = class {};
    if (index > 0) Inject(beans[index - 1]!)(bean.prototype, 'previous');
    beans.push(bean);
  }
  const config = { units: { only: typeormOptions(undefined) } };
  return [await timed(async () => (await createContainer(config, { beans })).close())];
}

async function growth(
  labels: string[],
  size: number,
  measure: (size: number) => Promise<number[]>,
): Promise<string[]> {
  if (!labels.some(isWanted)) return [];
  const runs: number[][][] = [[], []];
  await measure(size);
  for (let round = 0; round < 3; round++) {
    console.error(`${labels.join(', ')}: round ${round + 1} of 3`);
    for (const [index, factor] of [1, 10].entries())
      runs[index]!.push(await measure(size * factor));
  }
  return labels.map((label, column) => {
    const [small, large] = runs.map((rounds) => median(rounds.map((run) => run[column]!)));
    const times = [small!, large!].map((ms) => `${ms.toFixed(0)} ms`).join(' | ');
    return `| ${label} | ${times} | ${(large! / small!).toFixed(1)}× |`;
  });
}

async function main(): Promise<void> {
  const server = await PostgresServer.start();
  const rows = ['| | At this size | At ten times | Growth |', '| --- | ---: | ---: | ---: |'];
  for (const [name, url] of [['SQLite'], ['PostgreSQL', server.url()]] as [string, string?][]) {
    rows.push(...(await heapGrowth(name, url)));
    const labels = ['Saving', 'Streaming'].map((verb) => `${verb} 10 000 rows on ${name}`);
    rows.push(...(await growth(labels, 10_000, (size) => saveAndStream(url, size))));
    for (const shape of SHAPES) {
      const label = `${shape.size.toLocaleString('en').replace(',', ' ')} ${shape.label} on ${name}`;
      rows.push(...(await growth([label], shape.size, (size) => shaped(shape, url, size))));
    }
  }
  rows.push(...(await heapWithNewShapes()));
  rows.push(...(await growth(['Starting and closing 100 beans'], 100, startUp)));
  server.destroy();
  console.log(rows.join('\n'));
  if (flags.write) await writeSection('scale', rows.join('\n'));
}

void main();
