import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { publish, tableOf, type Result } from './report';
import { SCENARIOS, type Entry, type Scenario } from './scenarios';
import { startServer } from './servers';
import type { Command } from './worker';

const { values: flags } = parseArgs({
  options: {
    only: { type: 'string', default: SCENARIOS.map(({ key }) => key).join() },
    contenders: { type: 'string', default: '' },
    workloads: { type: 'string' },
    rounds: { type: 'string', default: '15' },
    seconds: { type: 'string' },
    profile: { type: 'boolean', default: false },
    write: { type: 'boolean', default: false },
  },
});
const rounds = Number(flags.rounds);

function answerOf(worker: ChildProcess, entry: Entry): Promise<number> {
  return new Promise((resolve, reject) => {
    const died = (): void => reject(new Error(`${entry.name} has failed.`));
    worker.once('exit', died).once('message', (rate: number) => {
      worker.off('exit', died);
      resolve(rate);
    });
  });
}

/** The scenarios that the flags ask for, with only the contenders and workloads that they name. */
function chosen(): Scenario[] {
  const scenarios = flags.only.split(',').map((key) => {
    const scenario = SCENARIOS.find((candidate) => candidate.key === key);
    if (!scenario) throw new Error(`--only takes some of: ${SCENARIOS.map((s) => s.key).join()}`);
    return scenario;
  });
  const known = [...new Set(scenarios.flatMap(({ workloads }) => workloads))];
  const wanted = flags.workloads?.split(',') ?? known;
  if (wanted.some((name) => !known.includes(name)))
    throw new Error(`--workloads takes some of: ${known.join()}`);
  const narrowed = scenarios
    .map((scenario) => ({
      ...scenario,
      seconds: Number(flags.seconds ?? scenario.seconds),
      entries: scenario.entries.filter(({ name }) => new RegExp(flags.contenders).test(name)),
      workloads: scenario.workloads.filter((name) => wanted.includes(name)),
    }))
    .filter(({ entries, workloads }) => entries.length > 0 && workloads.length > 0);
  if (narrowed.length === 0) throw new Error('--contenders matches no name.');
  return narrowed;
}

async function run(scenario: Scenario): Promise<Result> {
  const { folder, entries, workloads, seconds, title } = scenario;
  const server = await startServer(scenario);
  const workers: ChildProcess[] = [];
  try {
    for (const [index, entry] of entries.entries()) {
      const names = scenario.twoDatabases ? ['first', 'second'] : ['first'];
      const urls: string[] = [];
      if (server) for (const name of names) urls.push(await server.createDatabase(name + index));
      const execArgv = [...process.execArgv, ...(flags.profile ? ['--cpu-prof'] : [])];
      workers.push(
        fork(join(__dirname, 'worker.ts'), [JSON.stringify([folder, entry, urls])], { execArgv }),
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
            seconds: round === 0 ? seconds * scenario.warmUpRounds : seconds,
          } satisfies Command);
          const rate = await answerOf(workers[index]!, entries[index]!);
          if (round > 0) rates[index]![column]!.push(rate);
        }
      }
    }
    await Promise.all(workers.map((worker) => (worker.send('close'), once(worker, 'exit'))));
    return { ...scenario, rates };
  } finally {
    for (const worker of workers) worker.kill();
    server?.destroy();
  }
}

async function main(): Promise<void> {
  if (!(rounds >= 1 && Number(flags.seconds ?? 1) > 0))
    throw new Error('--rounds and --seconds take positive numbers.');
  if (flags.write && (flags.contenders || flags.workloads))
    throw new Error('--write replaces whole tables, so it takes no --contenders or --workloads.');
  const results: Result[] = [];
  for (const scenario of chosen()) {
    results.push(await run(scenario));
    console.log(`\n${tableOf(results.at(-1)!)}\n`);
  }
  if (flags.write) await publish(results);
}

void main();
