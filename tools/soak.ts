/** Kills writers of `jta` transactions and jobs, and now and then their primary. Then it counts. */
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { audit, createBooks, withDataSource, type Sources } from './soak/books';
import { Cluster, type Standby } from './soak/cluster';
import { compile } from './soak/compile';
import { seeded } from './soak/random';
import { until } from './soak/until';
import { Tally, Writer } from './soak/writer';

const USAGE =
  'Usage: npm run soak -- [--kills 200] [--seed N] [--strategy jta|resource-local] ' +
  '[--standby synchronous|asynchronous]';
const WRITERS = 3;
const LONGEST_LIFE_MS = 500;
const KILLS_PER_FAILOVER = 50;
/** At every other failover. */
const STANDBY_LAG_MS = 200;

interface Options {
  readonly kills: number;
  readonly seed: number;
  /** `resource-local` is the control: it does split transactions, and the soak must say so. */
  readonly strategy: 'jta' | 'resource-local';
  /** `asynchronous` is the other control: a failover to it does lose commits and jobs. */
  readonly standby: Standby;
}

function readOptions(): Options {
  const { kills, seed, strategy, standby } = parseArgs({
    options: {
      kills: { type: 'string', default: '200' },
      seed: { type: 'string', default: String(randomInt(1e9)) },
      strategy: { type: 'string', default: 'jta' },
      standby: { type: 'string', default: 'synchronous' },
    },
  }).values;
  if (!/^[1-9]\d*$/.test(kills)) throw new Error(`--kills must be above 0, not '${kills}'.`);
  if (!/^\d+$/.test(seed)) throw new Error(`--seed must be a whole number, not '${seed}'.`);
  if (strategy !== 'jta' && strategy !== 'resource-local') {
    throw new Error(`There is no strategy '${strategy}'.`);
  }
  if (standby !== 'synchronous' && standby !== 'asynchronous') {
    throw new Error(`--standby must be synchronous or asynchronous, not '${standby}'.`);
  }
  return { kills: Number(kills), seed: Number(seed), strategy, standby };
}

async function createSources(server: Cluster, folder: string): Promise<Sources> {
  await withDataSource({ type: 'postgres', url: server.url() }, async (admin) => {
    for (const name of ['orders', 'stock']) await admin.query(`CREATE DATABASE ${name}`);
  });
  const sources: Sources = {
    orders: { type: 'postgres', url: server.url('orders') },
    stock: { type: 'postgres', url: server.url('stock') },
    ledger: { type: 'better-sqlite3', database: join(folder, 'ledger.db'), enableWAL: true },
  };
  await createBooks(sources);
  return sources;
}

type StartWriter = (name: string) => Writer;

async function killWriters(names: string[], start: StartWriter): Promise<void> {
  const keepKilling = async (): Promise<void> => {
    for (let name; (name = names.shift());) {
      const writer = start(name);
      await writer.isWriting;
      await writer.killAfter(seeded(name)() * LONGEST_LIFE_MS);
    }
  };
  await Promise.all(Array.from({ length: WRITERS }, keepKilling));
}

/** One writer dies with the primary. The others must get back to work on the promoted standby. */
async function failOver(
  cluster: Cluster,
  name: string,
  lagMs: number,
  start: StartWriter,
): Promise<void> {
  const writers = Array.from({ length: WRITERS }, (_, at) => start(`${name}.${at}`));
  await Promise.all(writers.map(({ isWriting }) => isWriting));
  await sleep(seeded(name)() * LONGEST_LIFE_MS);
  for (const writer of writers) writer.mayFail = true;
  await cluster.killPrimary(lagMs);
  await writers.pop()!.killAfter(0);
  await cluster.promoteStandby();

  const before = writers.map(({ commits }) => commits);
  const areBack = await until(() => writers.every(({ commits }, at) => commits > before[at]!));
  if (!areBack) throw new Error(`A writer has not committed since failover ${name}.`);
  await Promise.all(writers.map((writer) => writer.killAfter(0)));
}

async function soak(options: Options, cluster: Cluster, sources: Sources, folder: string) {
  const { kills, seed, strategy } = options;
  const program = compile(join(__dirname, 'soak/writer-process.ts'), folder);
  const tally = new Tally();
  const start: StartWriter = (name) =>
    new Writer(program, { name, sources, strategy, recoverEveryMs: 50, hasJobs: true }, tally);
  for (let killed = 0, failovers = 0; killed < kills;) {
    const length = Math.min(KILLS_PER_FAILOVER, kills - killed);
    const names = Array.from({ length }, () => `${seed}.${killed++}`);
    await killWriters(names.splice(0, length / 2), start);
    await failOver(cluster, `${seed}.f${failovers}`, failovers++ % 2 ? 0 : STANDBY_LAG_MS, start);
    await killWriters(names, start);
    const { size } = tally.committed;
    console.log(
      `kills: ${killed}/${kills}, failovers: ${failovers}, commits acknowledged: ${size}`,
    );
  }
  return tally;
}

async function main(options: Options): Promise<boolean> {
  const { strategy, standby, seed } = options;
  console.log(`${WRITERS} writers, strategy ${strategy}, ${standby} standby, seed ${seed}`);
  const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-soak-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const cluster = await Cluster.start(standby);
  const sources = await createSources(cluster, folder);
  const tally = await soak(options, cluster, sources, folder);
  const { stored, receipts, faults } = await audit(sources, tally);

  console.log(`stored: ${stored}, refused: ${tally.refused.size}, jobs done: ${receipts}`);
  for (const failure of tally.failures.slice(0, 10)) console.log(failure);
  const counts = Object.entries({ failedOutsideAFailover: tally.failures.length, ...faults });
  for (const [name, count] of counts) {
    console.log(`${name.replace(/[A-Z]/g, ' $&').toLowerCase()}: ${count}`);
  }
  return receipts > 0 && counts.every(([, count]) => count === 0);
}

function optionsOrExit(): Options {
  try {
    return readOptions();
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    process.exit(2);
  }
}

// The server and the folder go at exit, which a signal would skip.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
main(optionsOrExit()).then(
  (isSound) => process.exit(isSound ? 0 : 1),
  (error: unknown) => {
    console.error(error);
    process.exit(1);
  },
);
