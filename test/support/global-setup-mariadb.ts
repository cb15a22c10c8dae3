import { MariadbServer } from '../../tools/mariadb-server';
import startPostgres from './global-setup';

/** PostgreSQL runs too, for the transactions that span both. */
export default async function globalSetup() {
  const [server] = await Promise.all([MariadbServer.start(), startPostgres()]);
  process.env.TEST_MARIADB_PORT = String(server.port);
  (globalThis as any).mariadbServer = server;
}
