import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';

export type Kind = 'postgres' | 'sqlite' | 'mariadb';
/** The databases of this run. jest.mariadb.config.js starts the server that changes them. */
export const KINDS: Kind[] = process.env.TEST_MARIADB_PORT ? ['mariadb'] : ['postgres', 'sqlite'];
/** Those with a server, and so with connections to lose and statements to cancel. */
export const SERVER_KINDS = KINDS.filter((kind) => kind !== 'sqlite');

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

export function mariadbUrl(database = '', port = process.env.TEST_MARIADB_PORT) {
  return `mysql://root@127.0.0.1:${port}/${database}`;
}

export async function queryMariadb(uri: string, sql: string): Promise<any[]> {
  const connection = await createConnection({ uri, multipleStatements: true });
  try {
    // So that tests can quote names alike on every database.
    await connection.query(`SET sql_mode = CONCAT(@@sql_mode, ',ANSI_QUOTES')`);
    const [rows] = await connection.query(sql);
    return Array.isArray(rows) ? rows : [];
  } finally {
    await connection.end();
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
  const create = kind === 'postgres' ? createPostgres : createMariadb;
  const database = await create(name, port?.toString());
  if (port === undefined) made.push(database);
  return database;
}

async function createPostgres(name: string, port?: string): Promise<TestDatabase> {
  const [admin, url] = ['postgres', name].map((db) => postgresUrl(db, port));
  await queryPostgres(admin, `CREATE DATABASE ${name}`);
  const query = (sql: string) => queryPostgres(url, sql);
  const reset = async () => void (await query('DROP SCHEMA public CASCADE; CREATE SCHEMA public'));
  return { kind: 'postgres', options: { type: 'postgres', url }, query, reset };
}

async function createMariadb(name: string, port?: string): Promise<TestDatabase> {
  const [admin, url] = ['', name].map((db) => mariadbUrl(db, port));
  // This collation compares and sorts text as the other two do.
  const create = `CREATE DATABASE ${name} COLLATE utf8mb4_nopad_bin`;
  await queryMariadb(admin, create);
  const query = (sql: string) => queryMariadb(url, sql);
  const reset = async () => void (await queryMariadb(admin, `DROP DATABASE ${name}; ${create}`));
  return { kind: 'mariadb', options: { type: 'mariadb', url }, query, reset };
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
export function databasesOn(server: Kind) {
  return made
    .filter(({ kind }) => kind === server)
    .map(({ options }) => options.url.split('/').at(-1));
}

export async function removeTemporaryFiles() {
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
}
