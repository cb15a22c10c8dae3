/** Kills writers of `jta` transactions at random, and then checks that the databases agree. */
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { PostgresServer } from './postgres-server';
import { audit, createBooks, withDataSource, type Sources } from './soak/books';
import { compile } from './soak/compile';
import { seeded } from './soak/random';
import { Tally, Writer } from './soak/writer';

const USAGE = 'Usage: npm run soak -- [--kills 200] [--seed N] [--strategy jta|resource-local]';
const WRITERS = 3;
const LONGEST_LIFE_MS = 500;

interface Options {
  readonly kills: number;
  readonly seed: number;
  /** `resource-local` is the control: it does split transactions, and the soak must say so. */
  readonly strategy: 'jta' | 'resource-local';
}

function readOptions(): Options {
  const { kills, seed, strategy } = parseArgs({
    options: {
      kills: { type: 'string', default: '200' },
      seed: { type: 'string', default: String(randomInt(1e9)) },
      strategy: { type: 'string', default: 'jta' },
    },
  }).values;
  if (!/^[1-9]\d*$/.test(kills)) throw new Error(`--kills must be above 0, not '${kills}'.`);
  if (!/^\d+$/.test(seed)) throw new Error(`--seed must be a whole number, not '${seed}'.`);
  if (strategy !== 'jta' && strategy !== 'resource-local') {
    throw new Error(`There is no strategy '${strategy}'.`);
  }
  return { kills: Number(kills), seed: Number(seed), strategy };
}

async function createSources(server: PostgresServer, folder: string): Promise<Sources> {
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

async function soak({ kills, seed, strategy }: Options, sources: Sources, folder: string) {
  const program = compile(join(__dirname, 'soak/writer-process.ts'), folder);
  const tally = new Tally();
  let started = 0;
  let killed = 0;
  const keepKilling = async (): Promise<void> => {
    while (started < kills) {
      const name = `${seed}.${started++}`;
      const writer = new Writer(program, { name, sources, strategy, recoverEveryMs: 50 }, tally);
      await writer.isWriting;
      await writer.killAfter(seeded(name)() * LONGEST_LIFE_MS);
      if (++killed % Math.ceil(kills / 10) === 0) {
        console.log(`${killed}/${kills} kills, ${tally.committed.size} commits acknowledged`);
      }
    }
  };
  await Promise.all(Array.from({ length: WRITERS }, keepKilling));
  return tally;
}

async function main(options: Options): Promise<boolean> {
  console.log(`${WRITERS} writers, strategy ${options.strategy}, seed ${options.seed}`);
  const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-soak-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const sources = await createSources(await PostgresServer.start(), folder);
  const tally = await soak(options, sources, folder);
  const { stored, ...faults } = await audit(sources, tally);

  console.log(`stored: ${stored}, of which ${tally.committed.size} were acknowledged`);
  for (const failure of tally.failures.slice(0, 10)) console.log(failure);
  console.log(`failed: ${tally.failures.length}`);
  console.log(`split: ${faults.split}\nlost: ${faults.lost}\nleft over: ${faults.leftOver}`);
  return tally.failures.length === 0 && Object.values(faults).every((count) => count === 0);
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
