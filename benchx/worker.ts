/** The process of one contender. It runs what its parent asks for. */
import type { Entry } from './scenarios';
import { databaseOf, POOL_SIZE } from './suite';
import type { Connected, Suite, Urls, Workload } from './suite';

export type Command = { workload: string; seconds: number } | 'close';

const [folder, entry, urls] = JSON.parse(process.argv[2]!) as [string, Entry, Urls];
const callers = urls.length > 0 ? POOL_SIZE : 1;

async function measure({ run }: Workload, seconds: number): Promise<number> {
  const fs = require('fs');
  const url = urls[0] && new URL(urls[0]);
  const pp = url && url.protocol.startsWith('postgres') ? await (globalThis as any).pids() : [];
  const srv = () =>
    pp.reduce((s: number, p: any) => {
      try {
        return s + Number(fs.readFileSync(`/proc/${p}/schedstat`, 'utf8').split(' ')[0]) / 1000;
      } catch {
        return s;
      }
    }, 0);
  const s0 = srv();
  const c0 = process.cpuUsage();
  const start = performance.now();
  let done = 0;
  await Promise.all(
    Array.from({ length: callers }, async (_, caller) => {
      for (; performance.now() - start < seconds * 1000; done++) await run(caller);
    }),
  );
  const c = process.cpuUsage(c0);
  const n = (c.user + c.system) / done,
    s = (srv() - s0) / done;
  fs.appendFileSync(
    '/tmp/t/cpu2.log',
    JSON.stringify([entry.name, (globalThis as any).wl, n, s]) + '\n',
  );
  return 1e6 / (n + s);
}

async function main(): Promise<void> {
  /* eslint-disable @typescript-eslint/no-require-imports -- no other contender may load */
  const open = require(`${folder}/contenders/${entry.module}`).default;
  const suite: Suite<Connected> = require(`${folder}/workloads`).suite;
  /* eslint-enable @typescript-eslint/no-require-imports */
  const contender: Connected = await open(urls, entry.variant);
  const workloads = await suite(contender, databaseOf(urls[0]), callers);

  (globalThis as any).pids = async () => {
    const fs = require('fs');
    const db = new URL(urls[0]!).pathname.slice(1);
    const mine = process.ppid;
    const parent = (p: any) =>
      fs.readFileSync(`/proc/${p}/stat`, 'utf8').split(') ')[1].split(' ')[1];
    return fs.readdirSync('/proc').filter((p: string) => {
      try {
        return (
          /^\d+$/.test(p) &&
          fs.readFileSync(`/proc/${p}/cmdline`, 'utf8').includes(` ${db} 127`) &&
          fs.readFileSync(`/proc/${parent(p)}/cmdline`, 'utf8').includes(new URL(urls[0]!).port)
        );
      } catch {
        return false;
      }
    });
  };
  process.on('message', async (command: Command) => {
    if (command === 'close') return contender.close().then(() => process.disconnect());
    const workload = workloads[command.workload]!;
    (globalThis as any).wl = command.workload;
    const rate = await measure(workload, command.seconds);
    await workload.settle?.();
    process.send!(rate);
  });
  process.send!(0);
}

void main();
