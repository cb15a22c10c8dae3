import { ignore } from '../../base/maybe-promise';
import { jittered, settlesWithin, sleep } from '../../base/timers';
import { hangUp, type Connection, type Mysql2 } from './mysql2';

export const SERVER_SQL = `SELECT CONCAT(@@hostname, ':', @@port) AS server`;
const WAIT_MS = 2000;
/** InnoDB renews its list of locks only once nobody has read it for this long. */
const QUIET_MS = 100;

export function serverIn(rows: unknown): unknown {
  return Object.values((rows as [object])[0])[0];
}

type Query = (sql: string) => Promise<unknown>;

/** Stops what `target` is running. Gives false if the request may yet arrive, and hit a later statement. */
export function killQuery(mysql: Mysql2, target: Connection, server: unknown): Promise<boolean> {
  return onSpare(mysql, target, server, (query) => query(`KILL QUERY ${target.threadId}`));
}

/** Without the right to see locks there are none, and the server's own time-out ends the wait. */
export async function blockersOf(
  mysql: Mysql2,
  target: Connection,
  server: unknown,
  lockWaitsSql: () => string,
): Promise<number[]> {
  let waits: Record<'waiter' | 'holder', unknown>[] = [];
  await onSpare(mysql, target, server, async (query) => {
    // Only a transaction is listed among the others.
    await query('START TRANSACTION WITH CONSISTENT SNAPSHOT');
    while ((waits = (await query(lockWaitsSql())) as typeof waits).length === 0)
      await sleep(QUIET_MS + jittered(QUIET_MS));
  });
  const reached = new Set([target.threadId]);
  for (const id of reached) {
    for (const { waiter, holder } of waits) if (Number(waiter) === id) reached.add(Number(holder));
  }
  return [...reached].slice(1);
}

/** Does `work` on a connection to `server` beyond the pool. Gives whether that ended in time. */
async function onSpare(
  mysql: Mysql2,
  { config }: Connection,
  server: unknown,
  work: (query: Query) => Promise<unknown>,
): Promise<boolean> {
  let spare: Connection | undefined;
  const run = async (): Promise<void> => {
    const opened = (spare = new mysql.Connection({ config }).on('error', ignore));
    const query: Query = async (sql) => (await opened.promise().query(sql))[0];
    // Behind a load balancer, the same id on another server is somebody else's.
    if (serverIn(await query(SERVER_SQL)) === server) await work(query);
  };
  const isSettled = await settlesWithin(run(), WAIT_MS);
  if (spare) hangUp(spare);
  return isSettled;
}
