import { PostgresServer } from '../../tools/postgres-server';

export default async function globalSetup() {
  const server = await PostgresServer.start({ max_connections: 300 });
  process.env.TEST_POSTGRES_PORT = String(server.port);
  (globalThis as any).postgresServer = server;
}
