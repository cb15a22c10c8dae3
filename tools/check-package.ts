/**
 * Checks the package as users get it, in folders outside the checkout. The tarball is packed from
 * the working tree and the git URL installs HEAD. Words on the command line choose checks by title.
 */
import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Client } from 'pg';
import {
  checkShippedLinks,
  compileAllTypes,
  compileMainTypes,
  importWithoutPeers,
} from './package/bare';
import { STARTS, takeFirstSteps } from './package/first-steps';
import { CHECKOUT, Folder, pinned, tool } from './package/folder';
import { runMainJob } from './package/main-job';
import { RECIPES } from './package/pages';
import { Reader } from './package/reader';
import { Store } from './package/store';
import { PostgresServer } from './postgres-server';

const TYPESCRIPTS = ['5.9', '6.0', '7'];
/** Versions 5 and 6 share the command's code, so between them they cover both formats. */
const NEWCOMERS = [
  ['5.9', 'commonjs', 'a project with rootDir'],
  ['6.0', 'module', 'an empty folder'],
  ['7', 'commonjs', 'tsc --init'],
  ['7', 'module', 'tsc --init'],
] as const;
/** One more than CI has cores, since installs and servers also wait. */
const AT_ONCE = 3;

const scratch = new Folder(realpathSync(mkdtempSync(join(tmpdir(), 'typeorm-units-package-'))));
const words = process.argv.slice(2);
const checks = new Map<string, () => Promise<unknown>>();
/** Each check's failure, if any. */
const results: (string | undefined)[] = [];

function check(title: string, work: () => Promise<unknown>) {
  if (words.length === 0 || words.some((word) => title.includes(word))) checks.set(title, work);
}

async function perform(title: string, work: () => Promise<unknown>) {
  const start = performance.now();
  const failure = await work().then(
    () => undefined,
    (error: Error) => error.message,
  );
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(`${failure === undefined ? 'ok    ' : 'FAILED'} ${title} (${seconds} s)`);
  // A step that several checks share fails them all.
  if (failure && !results.includes(failure)) console.log(failure.replace(/^/gm, '       '));
  results.push(failure);
}

function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}

/** From a copy, so that the build leaves the checkout's dist alone. */
const tarball = once(async () => {
  const source = scratch.child('source');
  const skipped = ['.git', 'node_modules', 'dist'].map((name) => join(CHECKOUT, name));
  cpSync(CHECKOUT, source.path, { recursive: true, filter: (path) => !skipped.includes(path) });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(source.path, 'node_modules'));
  const output = await source.run('npm', ['pack', '--pack-destination', scratch.path]);
  return join(scratch.path, output.trim().split('\n').at(-1)!);
});

const store = once(async () => Store.install(scratch.child('store'), await tarball()));

const tsc = async (version?: string) => join((await store()).typescript(version), 'bin/tsc');

const reader = once(async () => new Reader(await store(), scratch));

/** Its required peers come as they do for a newcomer: npm picks them. */
const bare = once(async () => {
  const folder = scratch.child('bare');
  await folder.install(await tarball(), pinned('@types/node'));
  return folder;
});

const postgres = once(async () => {
  const server = await PostgresServer.start();
  await administer(server, 'CREATE ROLE app LOGIN');
  return server;
});
let databases = 0;

async function administer(server: PostgresServer, sql: string) {
  const client = new Client(server.url());
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

/** Its owner is no superuser, whom row-level security would not bind. */
async function newDatabase(): Promise<string> {
  const [server, name] = [await postgres(), `db${++databases}`];
  await administer(server, `CREATE DATABASE ${name} OWNER app`);
  return server.url(name).replace('postgres@', 'app@');
}

/** Hands the checkout's build to better-sqlite3's installer, which would compile for minutes. */
async function offerSqliteBuild(app: Folder) {
  const builds = scratch.child('prebuilds');
  const { platform, arch, versions } = process;
  const name = `${pinned('better-sqlite3').replace('@', '-v')}-node-v${versions.modules}-${platform}-${arch}`;
  const from = join(CHECKOUT, 'node_modules/better-sqlite3');
  await builds.run('tar', [
    '-czf',
    `${name}.tar.gz`,
    '-C',
    from,
    'build/Release/better_sqlite3.node',
  ]);
  app.env.npm_config_better_sqlite3_local_prebuilds = builds.path;
}

// npm installs every devDependency in a clone before it runs `prepare`, and that is checked too.
check('the git URL installs and runs the main job', async () => {
  const app = scratch.child('git');
  await offerSqliteBuild(app);
  const peers = ['typeorm', 'reflect-metadata', '@types/node'].map(pinned);
  await app.install(`git+${pathToFileURL(CHECKOUT).href}`, ...peers);
  app.link('better-sqlite3');
  await runMainJob(app, await tsc());
});

check('publint', async () => scratch.run(tool('publint'), [await tarball(), '--strict']));
check('attw', async () => scratch.run(tool('attw'), [await tarball()]));
check('the main entry loads without optional peers', async () => importWithoutPeers(await bare()));
check('the links of the installed README work', async () => checkShippedLinks(await bare()));
check('the tarball runs the main job, also on PostgreSQL', async () =>
  runMainJob((await store()).folder, await tsc('6.0'), newDatabase),
);

for (const [version, format, start] of NEWCOMERS) {
  check(`TypeScript ${version}: the first steps work as ${format}, from ${start}`, async () => {
    const app = scratch.child(`my app (${version}, ${format})`);
    app.write('package.json', { type: format });
    const packages = ['typeorm-units', 'typeorm', 'better-sqlite3', 'tsx', '@types/node'];
    (await store()).provide(app, [...packages, `typescript@${version}`]);
    await takeFirstSteps(app, STARTS[start]);
  });
}

for (const version of TYPESCRIPTS) {
  check(`TypeScript ${version}: the types of every entry compile`, async () =>
    compileAllTypes((await store()).folder, await tsc(version)),
  );
}

for (const page of ['docs/tutorial.md', 'README.md', ...RECIPES]) {
  check(`${page} does what it says`, async () => {
    const project = scratch.child(basename(page, '.md').toLowerCase());
    project.env.DATABASE_URL = project.env.ORDERS_URL = await newDatabase();
    await (await reader()).follow(page, project);
  });
}

// What a declaration imports is the same for every compiler.
check(`the main entry's types need no optional peer`, async () =>
  compileMainTypes(await bare(), await tsc()),
);

async function main() {
  // The workers share one iterator, so each takes the next check that is left.
  const waiting = checks.entries();
  const work = async () => {
    for (const [title, body] of waiting) await perform(title, body);
  };
  try {
    await Promise.all(Array.from({ length: AT_ONCE }, work));
  } finally {
    rmSync(scratch.path, { recursive: true, force: true });
  }
  assert(results.length > 0, `No check's title has: ${words.join(', ')}`);
  const failed = results.filter((failure) => failure !== undefined).length;
  console.log(`${results.length - failed} passed, ${failed} failed`);
  process.exitCode = failed > 0 ? 1 : 0;
}

void main();
