// Runs what Jest cannot: a Nest application as tsc compiles it, on Nest 11 and on the ESM-only
// Nest 12, other neighbours, and the program of the compat tests on the real typeorm-transactional.
import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { PostgresServer } from '../../tools/postgres-server';

const root = join(__dirname, '../..');
const tsc = require.resolve('typescript/bin/tsc');
/** From here Nest resolves to this package's 12, and typeorm, pg and rxjs to the root's. */
const build = join(__dirname, 'node_modules/.build');
const library = join(build, 'library');

const APPLICATIONS = [
  { major: 11, type: 'commonjs' },
  { major: 12, type: 'commonjs' },
  { major: 12, type: 'module' },
];

function run(command: string, args: string[], cwd: string, env = {}) {
  const shell = command === 'npm' && process.platform === 'win32';
  const options = { cwd, shell, env: { ...process.env, ...env }, timeout: 300_000 };
  const { status, error } = spawnSync(command, args, { ...options, stdio: 'inherit' });
  if (status !== 0) throw new Error(`Failed: ${command} ${args.join(' ')}`, { cause: error });
}

function buildLibrary() {
  rmSync(build, { recursive: true, force: true });
  const args = ['-p', 'tsconfig.build.json', '--noCheck', '--outDir', join(library, 'dist')];
  run(process.execPath, [tsc, ...args], root);
  cpSync(join(root, 'package.json'), join(library, 'package.json'));
}

/** Lays the application out as a user's project, with the library in its node_modules. */
function testApplication({ major, type }: (typeof APPLICATIONS)[number], env: object) {
  const project = join(build, `nest-${major}-${type}`);
  cpSync(join(__dirname, 'nest'), project, { recursive: true });
  cpSync(library, join(project, 'node_modules/typeorm-units'), { recursive: true });
  writeFileSync(join(project, 'package.json'), JSON.stringify({ type }));
  if (major === 11) {
    const scope = 'node_modules/@nestjs';
    symlinkSync(join(root, scope), join(project, scope), 'junction');
  }
  run(process.execPath, [tsc], project);
  run(process.execPath, ['--test-reporter=spec', 'checks.js'], project, { ...env, NEST: major });
}

/** Also compiles one program against both libraries. */
function testNeighbours(env: object) {
  const project = join(build, 'neighbours');
  cpSync(join(__dirname, 'neighbours'), project, { recursive: true });
  cpSync(join(__dirname, 'nest/tsconfig.json'), join(project, 'tsconfig.json'));
  cpSync(library, join(project, 'node_modules/typeorm-units'), { recursive: true });
  writeFileSync(join(project, 'package.json'), '{}');
  const types = readFileSync(join(project, 'types.ts'), 'utf8');
  const ours = types.replaceAll(`'typeorm-transactional'`, `'typeorm-units/compat'`);
  writeFileSync(join(project, 'types-of-compat.ts'), ours);
  run(process.execPath, [tsc], project);
  const files = ['graphql.js', 'typedi.js', 'test-helpers.js'];
  run(process.execPath, ['--test', '--test-reporter=spec', ...files], project, env);
}

function testTransactional(env: object) {
  const args = ['--import=tsx', '--test-reporter=spec', join(__dirname, 'transactional.ts')];
  run(process.execPath, args, root, {
    ...env,
    TSX_TSCONFIG_PATH: join(__dirname, 'tsconfig.json'),
  });
}

async function newDatabases(server: PostgresServer, prefix: string) {
  const client = new Client(server.url());
  await client.connect();
  for (const suffix of ['a', 'b']) await client.query(`CREATE DATABASE ${prefix}_${suffix}`);
  await client.end();
  return { FIRST_URL: server.url(`${prefix}_a`), SECOND_URL: server.url(`${prefix}_b`) };
}

async function main() {
  run('npm', ['ci', '--no-audit', '--no-fund'], __dirname);
  buildLibrary();
  const suites = new Map<string, (env: object) => void>();
  for (const app of APPLICATIONS) {
    suites.set(`Nest ${app.major}, ${app.type}`, (env) => testApplication(app, env));
  }
  suites.set('GraphQL, typedi and test helpers', testNeighbours);
  suites.set('typeorm-transactional', testTransactional);

  // It is destroyed when the process exits.
  const server = await PostgresServer.start();
  const failed: string[] = [];
  for (const [index, [name, suite]] of [...suites].entries()) {
    console.log(`\n== ${name}`);
    try {
      suite(await newDatabases(server, `suite_${index}`));
    } catch (error) {
      console.error(error);
      failed.push(name);
    }
  }
  if (failed.length > 0) throw new Error(`Failed: ${failed.join('; ')}`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
