import { ignore } from '../../base/maybe-promise';
import { settlesWithin } from '../../base/timers';
import { hangUp, type Connection, type Mysql2 } from './mysql2';

export const SERVER_SQL = `SELECT CONCAT(@@hostname, ':', @@port) AS server`;
const KILL_WAIT_MS = 2000;

export function serverIn(rows: unknown): unknown {
  return Object.values((rows as [object])[0])[0];
}

/**
 * Stops the statement that `target` is running on `server`, from a connection outside the pool.
 * Gives false if the request may yet arrive, and hit a later statement.
 */
export async function killQuery(
  mysql: Mysql2,
  target: Connection,
  server: unknown,
): Promise<boolean> {
  let spare: Connection | undefined;
  const kill = async (): Promise<void> => {
    spare = new mysql.Connection({ config: target.config }).on('error', ignore);
    const [rows] = await spare.promise().query(SERVER_SQL);
    // Behind a load balancer, the same id on another server is somebody else's.
    if (serverIn(rows) === server) await spare.promise().query(`KILL QUERY ${target.threadId}`);
  };
  const isSettled = await settlesWithin(kill(), KILL_WAIT_MS);
  if (spare) hangUp(spare);
  return isSettled;
}
