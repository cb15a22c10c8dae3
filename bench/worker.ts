/** The process of one contender. It runs what its parent asks for. */
import type { Entry } from './scenarios';
import { databaseOf, POOL_SIZE } from './suite';
import type { Connected, Suite, Urls, Workload } from './suite';

export type Command = { workload: string; seconds: number } | 'close';

const [folder, entry, urls] = JSON.parse(process.argv[2]!) as [string, Entry, Urls];
const callers = urls.length > 0 ? POOL_SIZE : 1;

async function measure({ run }: Workload, seconds: number): Promise<number> {
  const start = performance.now();
  let done = 0;
  await Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      for (; performance.now() - start < seconds * 1000; done++) await run(caller);
    }),
  );
  return (done * 1000) / (performance.now() - start);
}

async function main(): Promise<void> {
  /* eslint-disable @typescript-eslint/no-require-imports -- no other contender may load */
  const open = require(`${folder}/contenders/${entry.module}`).default;
  const suite: Suite<Connected> = require(`${folder}/workloads`).suite;
  /* eslint-enable @typescript-eslint/no-require-imports */
  const contender: Connected = await open(urls, entry.variant);
  const workloads = await suite(contender, databaseOf(urls[0]), callers);

  process.on('message', async (command: Command) => {
    if (command === 'close') return contender.close().then(() => process.disconnect());
    const workload = workloads[command.workload]!;
    const rate = await measure(workload, command.seconds);
    await workload.settle?.();
    process.send!(rate);
  });
  process.send!(0);
}

void main();
