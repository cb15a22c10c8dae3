/**
 * Jobs a second on PostgreSQL, beside graphile-worker. `--rounds` and `--seconds` shorten it, and
 * `--write` puts the table into docs/jobs.md.
 */
import assert from 'node:assert/strict';
import { fork, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Client } from 'pg';
import { PostgresServer } from '../../tools/postgres-server';
import { median, rounded, writeSection } from '../report';
import { CONCURRENCY, CONTENDERS, type Name } from './contenders';
import type { Order } from './replica';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '1.5' },
    write: { type: 'boolean' },
  },
});
const [ROUNDS, TIMED_MS] = [Number(flags.rounds), Number(flags.seconds) * 1000];
assert(ROUNDS >= 1 && TIMED_MS > 0, '--rounds and --seconds must be numbers above 0.');
/** The clock starts after so many jobs, when all connections are open. */
const UNTIMED = 400;
/** It stops early after so many, so that no replica runs out of jobs. */
const LAST = 9000;
const RUN_LIMIT_MS = 120_000;
const NAMES = Object.keys(CONTENDERS) as Name[];

interface Case {
  readonly label: string;
  /** None: the jobs are enqueued, and not run. */
  readonly replicas: number;
  readonly writes: boolean;
  readonly waiting: number;
}

const FEW: Case = { label: 'One insert, 1 replica', replicas: 1, writes: true, waiting: 10_000 };
const MANY: Case = { ...FEW, label: 'The same with 100 000 waiting', waiting: 100_000 };
const CASES: Case[] = [
  FEW,
  MANY,
  { ...FEW, label: 'One insert, 3 replicas', replicas: 3 },
  { ...FEW, label: 'Empty handler, 1 replica', writes: false },
  { ...FEW, label: 'Empty handler, 3 replicas', writes: false, replicas: 3 },
  { label: 'Enqueue, one job per transaction', replicas: 0, writes: false, waiting: 0 },
];

function tell(replica: ChildProcess, order: Order): Promise<void> {
  return new Promise((resolve) => {
    const listen = (message: unknown): unknown =>
      message === 'done' && resolve(void replica.off('message', listen));
    replica.on('message', listen).send(order);
  });
}

/** Counts the jobs of one run. */
class Meter {
  done = 0;
  /** Set when the run is over. */
  rate: number | undefined;
  #start: { done: number; at: number } | undefined;

  count(jobs: number): void {
    const [done, at] = [(this.done += jobs), performance.now()];
    if (done < UNTIMED) return;
    const start = (this.#start ??= { done, at });
    if (done < LAST && at - start.at < TIMED_MS) return;
    this.rate ??= ((done - start.done) * 1000) / (at - start.at);
  }
}

async function consume(replicas: ChildProcess[], order: Order, meter: Meter): Promise<void> {
  const over = new Promise<void>((resolve) => {
    const count = (jobs: unknown): void => {
      if (typeof jobs === 'number') meter.count(jobs);
      if (meter.rate) resolve();
    };
    for (const replica of replicas) replica.on('message', count);
  });
  await Promise.all(replicas.map((replica) => tell(replica, order)));
  await over;
  await Promise.all(replicas.map((replica) => tell(replica, 'stop')));
  for (const replica of replicas) replica.removeAllListeners('message');
}

async function produce(name: Name, url: string, meter: Meter): Promise<void> {
  const [enqueue, stop] = await CONTENDERS[name].produce(url);
  const caller = async (): Promise<void> => {
    for (; !meter.rate; meter.count(1)) await enqueue({ n: meter.done });
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, caller));
  await stop();
}

async function main(): Promise<void> {
  const server = await PostgresServer.start({ max_connections: 100 });
  const url = server.url();
  const client = new Client(url);
  await client.connect();
  await client.query('CREATE TABLE effect (n integer NOT NULL)');
  const replicaOf = (name: Name): ChildProcess =>
    fork(join(__dirname, 'replica.ts'), [name]).on('exit', () => assert.fail(`${name} has died.`));
  const replicas = new Map(NAMES.map((name) => [name, [name, name, name].map(replicaOf)]));

  async function measure(name: Name, { replicas: count, writes, waiting }: Case): Promise<number> {
    const { table, fillSql } = CONTENDERS[name];
    const limit = setTimeout(() => assert.fail(`${name} has stalled.`), RUN_LIMIT_MS);
    await client.query(`TRUNCATE effect, ${table}`);
    await client.query(fillSql, [waiting]);
    await client.query(`ANALYZE ${table}; CHECKPOINT`);
    const meter = new Meter();
    await (count === 0
      ? produce(name, url, meter)
      : consume(replicas.get(name)!.slice(0, count), { url, writes }, meter));
    clearTimeout(limit);

    const { rows } = await client.query(
      `SELECT count(*)::int AS effects, count(DISTINCT n)::int AS distinct, ` +
        `(SELECT count(*)::int FROM ${table}) AS left FROM effect`,
    );
    const { effects, distinct, left } = rows[0] as Record<string, number>;
    assert.equal(effects, distinct, `${name} ran a job twice.`);
    if (count === 0) assert.equal(left, meter.done, `${name} did not store every job.`);
    else
      assert(
        waiting - left! >= meter.done - CONCURRENCY * count,
        `${name} did not remove its jobs.`,
      );
    if (writes) assert(effects! >= waiting - left!, `${name} lost a job.`);
    return meter.rate!;
  }

  for (const name of NAMES) {
    // Makes its tables, and warms up every process.
    await produce(name, url, new Meter());
    await measure(name, { ...FEW, replicas: 3 });
  }
  const rates = CASES.map(() => NAMES.map((): number[] => []));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [row, each] of CASES.entries()) {
      for (const name of round % 2 ? NAMES.toReversed() : NAMES) {
        rates[row]![NAMES.indexOf(name)]!.push(await measure(name, each));
      }
    }
    console.error(`Round ${round + 1} of ${ROUNDS}`);
  }

  const cell = (rounds: number[]): string => {
    const spread = (Math.max(...rounds) - Math.min(...rounds)) / 2 / median(rounds);
    return `${rounded(median(rounds))} ±${Math.round(spread * 100)}%`;
  };
  const ratio = (of: number[], to: number[]): string =>
    `**${median(of.map((rate, round) => rate / to[round]!)).toFixed(2)}×**`;
  const [few, many] = [FEW, MANY].map((each) => rates[CASES.indexOf(each)]!);
  const table = [
    ['Jobs a second', ...NAMES, 'Ratio'],
    ['---', '---:', '---:', '---:'],
    ...rates.map((row, at) => [CASES[at]!.label, ...row.map(cell), ratio(row[0]!, row[1]!)]),
    ['100 000 waiting against 10 000', ...many!.map((rounds, at) => ratio(rounds, few![at]!)), ''],
  ]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
  console.log(table);
  if (flags.write) await writeSection('jobs', table, 'jobs.md');
  await client.end();
  process.exit();
}

void main();
