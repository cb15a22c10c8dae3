import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { Client } from 'pg';

export type Kind = 'postgres' | 'sqlite';
export const KINDS: Kind[] = ['postgres', 'sqlite'];

/** An empty database, and a way to look into it that owes nothing to the code under test. */
export interface TestDatabase {
  kind: Kind;
  /** For a unit in a config. */
  options: any;
  query(sql: string): Promise<any[]>;
  /** Empties it. */
  reset(): Promise<void>;
}

const cleanUps: (() => unknown)[] = [];
const made: TestDatabase[] = [];

export function postgresUrl(database = 'postgres', port = process.env.TEST_POSTGRES_PORT) {
  return `postgres://postgres@127.0.0.1:${port}/${database}`;
}

export async function queryPostgres(url: string, sql: string): Promise<any[]> {
  const client = new Client(url);
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

/** Removed after the test file. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-'));
  cleanUps.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** On the suite's server, unless `port` names one that the test has started and will destroy. */
export async function createDatabase(kind: Kind, port?: number): Promise<TestDatabase> {
  if (kind === 'sqlite') return createSqlite();
  const name = `test_${randomBytes(6).toString('hex')}`;
  const [admin, url] = ['postgres', name].map((db) => postgresUrl(db, port?.toString()));
  await queryPostgres(admin, `CREATE DATABASE ${name}`);
  const query = (sql: string) => queryPostgres(url, sql);
  const reset = async () => void (await query('DROP SCHEMA public CASCADE; CREATE SCHEMA public'));
  const database = { kind, options: { type: 'postgres', url }, query, reset };
  if (port === undefined) made.push(database);
  return database;
}

function createSqlite(): TestDatabase {
  const file = join(temporaryFolder(), 'test.db');
  const query = async (sql: string) => {
    const db = new Sqlite(file, { timeout: 0 });
    try {
      const statement = db.prepare(sql);
      return statement.reader ? statement.all() : (statement.run(), []);
    } finally {
      db.close();
    }
  };
  const prepareDatabase = (db) => db.pragma('synchronous = OFF');
  const options = { type: 'better-sqlite3', database: file, prepareDatabase };
  return { kind: 'sqlite', options, query, reset: async () => rmSync(file, { force: true }) };
}

/** The names of this test file's databases on the suite's server. */
export function postgresDatabases() {
  return made.map(({ options }) => options.url.split('/').at(-1));
}

export async function removeTemporaryFiles() {
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
}
