import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';
import { MariadbServer } from '../tools/mariadb-server';
import { PostgresServer } from '../tools/postgres-server';
import type { Scenario } from './scenarios';

export interface Server {
  /** Gives the new database's URL. */
  createDatabase(name: string): Promise<string>;
  destroy(): void;
}

async function startPostgres(fsync: boolean): Promise<Server> {
  const server = await PostgresServer.start({ fsync: fsync ? 'on' : 'off' });
  return {
    async createDatabase(name) {
      const client = new Client(server.url());
      await client.connect();
      await client.query(`CREATE DATABASE ${name}`);
      await client.end();
      return server.url(name);
    },
    destroy: server.destroy,
  };
}

async function startMariadb(): Promise<Server> {
  const server = await MariadbServer.start();
  const url = `mysql://root@127.0.0.1:${server.port}/`;
  return {
    async createDatabase(name) {
      const connection = await createConnection(url);
      await connection.query(`CREATE DATABASE ${name}`);
      await connection.end();
      return url + name;
    },
    destroy: server.destroy,
  };
}

/** SQLite needs none. */
export async function startServer({ database, fsync }: Scenario): Promise<Server | undefined> {
  if (database === 'sqlite') return undefined;
  return database === 'postgres' ? startPostgres(fsync ?? false) : startMariadb();
}
