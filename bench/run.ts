import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Client } from 'pg';
import { PostgresServer } from '../tools/postgres-server';
import { publish, tableOf, type Result } from './report';
import { SCENARIOS, type Entry, type Scenario } from './scenarios';
import type { Order } from './worker';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: SCENARIOS.map(({ key }) => key).join() },
    contenders: { type: 'string', default: '' },
    rounds: { type: 'string', default: '15' },
    seconds: { type: 'string', default: '0.5' },
    profile: { type: 'boolean', default: false },
    write: { type: 'boolean', default: false },
  },
});
const [rounds, seconds] = [Number(flags.rounds), Number(flags.seconds)];

function answerOf(worker: ChildProcess, entry: Entry): Promise<number> {
  return new Promise((resolve, reject) => {
    const died = (): void => reject(new Error(`${entry.name} has failed.`));
    worker.once('exit', died).once('message', (rate: number) => {
      worker.off('exit', died);
      resolve(rate);
    });
  });
}

async function createDatabases(server: PostgresServer, names: string[]): Promise<string[]> {
  const client = new Client(server.url());
  await client.connect();
  for (const name of names) await client.query(`CREATE DATABASE ${name}`);
  await client.end();
  return names.map((name) => server.url(name));
}

async function run(scenario: Scenario): Promise<Result> {
  const { postgres, workloads, title } = scenario;
  const entries = scenario.entries.filter(({ name }) => new RegExp(flags.contenders).test(name));
  const server = postgres && (await PostgresServer.start({ fsync: postgres.fsync }));
  const workers: ChildProcess[] = [];
  try {
    for (const [index, entry] of entries.entries()) {
      const names = [`first${index}`, `second${index}`].slice(0, postgres?.databases);
      const urls = server ? await createDatabases(server, names) : [];
      const execArgv = [...process.execArgv, ...(flags.profile ? ['--cpu-prof'] : [])];
      workers.push(
        fork(join(__dirname, 'worker.ts'), [JSON.stringify([entry, urls])], { execArgv }),
      );
      await answerOf(workers[index]!, entry);
    }

    const rates = entries.map(() => workloads.map((): number[] => []));
    for (let round = 0; round <= rounds; round++) {
      console.error(`${title}: ${round === 0 ? 'warming up' : `round ${round} of ${rounds}`}`);
      for (const [column, workload] of workloads.entries()) {
        // A different one goes first in each round.
        for (const index of entries.map((_, n) => (n + round) % entries.length)) {
          workers[index]!.send({
            workload,
            seconds: round === 0 ? seconds * 8 : seconds,
          } satisfies Order);
          const rate = await answerOf(workers[index]!, entries[index]!);
          if (round > 0) rates[index]![column]!.push(rate);
        }
      }
    }
    await Promise.all(workers.map((worker) => (worker.send('close'), once(worker, 'exit'))));
    return { ...scenario, entries, rates };
  } finally {
    for (const worker of workers) worker.kill();
    server?.destroy();
  }
}

async function main(): Promise<void> {
  if (!(rounds >= 1 && seconds > 0))
    throw new Error('--rounds and --seconds take positive numbers.');
  const results: Result[] = [];
  for (const key of flags.only.split(',')) {
    const scenario = SCENARIOS.find((candidate) => candidate.key === key);
    if (!scenario) throw new Error(`--only takes some of: ${SCENARIOS.map((s) => s.key).join()}`);
    results.push(await run(scenario));
    console.log(`\n${tableOf(results.at(-1)!)}\n`);
  }
  if (flags.write) await publish(results);
}

void main();
