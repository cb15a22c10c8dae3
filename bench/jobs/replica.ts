/** One replica, in a process of its own. It stays for all runs, so that its code is warm. */
import { CONTENDERS, type Name, type Stop } from './contenders';

/** Answered with `'done'`. While it runs, it sends numbers of jobs that it has handled. */
export type Order = { url: string; writes: boolean } | 'stop';

const REPORT_EVERY = 20;
const contender = CONTENDERS[process.argv[2] as Name];
let stop: Stop;

process.on('message', async (order: Order) => {
  let jobs = 0;
  const onJob = (): unknown => ++jobs % REPORT_EVERY === 0 && process.send!(REPORT_EVERY);
  if (order === 'stop') await stop();
  else stop = await contender.consume(order.url, order.writes, onJob);
  process.send!('done');
});
process.on('disconnect', () => process.exit());
