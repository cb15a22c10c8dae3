import { spawn, type ChildProcess } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { transformFileSync } from '@swc/core';
import { temporaryFolder } from '../support/databases';
import { eventually } from '../support/timing';

const ROOT = join(__dirname, '../..');
const PEERS = ['typeorm', 'reflect-metadata', 'pg', 'better-sqlite3', 'mysql2', 'typescript'];

export type Files = Record<string, string | Buffer>;

const children = new Set<ChildProcess>();
afterEach(() => children.forEach((child) => child.kill('SIGKILL')));

/** A folder in which this checkout's sources are installed, beside links to `peers`. */
export function install(peers = PEERS) {
  const folder = fs.realpathSync(temporaryFolder());
  const target = join(folder, 'node_modules/typeorm-units');
  for (const file of fs.readdirSync(join(ROOT, 'src'), { recursive: true }) as string[]) {
    if (!file.endsWith('.ts') || file.startsWith('integration')) continue;
    const { code } = transformFileSync(join(ROOT, 'src', file), {
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: { legacyDecorator: true },
      },
      // Lets ESM import the build by name, as it can tsc's.
      module: { type: 'commonjs', ignoreDynamic: true, exportInteropAnnotation: true } as any,
    });
    write(target, { [join('dist', file.replace(/ts$/, 'js'))]: code });
  }
  fs.copyFileSync(join(ROOT, 'package.json'), join(target, 'package.json'));
  for (const peer of peers) {
    fs.symlinkSync(join(ROOT, 'node_modules', peer), join(folder, 'node_modules', peer));
  }
  return folder;
}

let installed: string | undefined;

/** A user's project, in which the command runs as a process of its own. */
export function project(files: Files = {}, parent = (installed ??= install())) {
  const folder = fs.mkdtempSync(join(parent, 'project-'));
  write(folder, files);

  function node(...args: string[]) {
    const child = spawn(process.execPath, args, { cwd: folder });
    children.add(child);
    const output = { stdout: '', stderr: '' };
    child.stdout.on('data', (chunk) => (output.stdout += chunk));
    child.stderr.on('data', (chunk) => (output.stderr += chunk));
    const ended = new Promise<typeof output & { code: number | null }>((resolve) =>
      child.on('close', (code) => (children.delete(child), resolve({ code, ...output }))),
    );
    return Object.assign(ended, {
      kill: () => child.kill('SIGKILL'),
      says: (text: string) => eventually(() => expect(output.stderr).toContain(text), 40_000),
    });
  }
  const run = (...args: string[]) =>
    node(join(parent, 'node_modules/typeorm-units/dist/cli/main.js'), ...args);

  return {
    folder,
    node,
    run,
    async json(...args: string[]) {
      const { code, stdout } = await run(...args, '--json');
      return { code, ...JSON.parse(stdout) };
    },
    write: (more: Files) => write(folder, more),
    read: (file: string) => fs.readFileSync(join(folder, file), 'utf8'),
    list: (path = '.') => fs.readdirSync(join(folder, path)).sort(),
  };
}

function write(folder: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true });
    fs.writeFileSync(join(folder, name), content);
  }
}

/** A JavaScript config, which spares a test the compiler. Each unit's migrations are in its name's folder. */
export function config(units: Record<string, object>, settings: object = {}): Files {
  const entries = Object.entries(units).map(([name, options]) => [
    name,
    { migrations: [`${name}/*.js`], ...options },
  ]);
  const text = JSON.stringify({ units: Object.fromEntries(entries), ...settings });
  return { 'ormconfig.js': `module.exports = ${text};` };
}

/** Its name is `M` and `number` times 10^12. The bodies have `q(sql)` and `runner`. */
export function migration(unit: string, number: number, up: string, down = '', extra = ''): Files {
  const method = (name: string, body: string) =>
    `async ${name}(runner) { const q = (sql) => runner.query(sql); ${body} }`;
  const body = `${extra} ${method('up', up)} ${method('down', down)}`;
  return { [`${unit}/${number}.js`]: `exports.M = class ${M(number)} { ${body} };` };
}

export const M = (number: number) => `M${number}000000000000`;

export const creates = (unit: string, number: number, table: string) =>
  migration(
    unit,
    number,
    `await q('CREATE TABLE ${table} (id integer)');`,
    `await q('DROP TABLE ${table}');`,
  );

export async function tablesOf(database: { kind: string; query(sql: string): Promise<any[]> }) {
  const rows = await database.query(
    database.kind === 'sqlite'
      ? `SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'`
      : `SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public'`,
  );
  return rows.map(({ name }) => name).sort();
}
