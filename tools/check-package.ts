/**
 * Checks the package as users get it, in folders outside the checkout. The tarball is packed from
 * the working tree and the git URL installs HEAD. Words on the command line choose checks by title.
 */
import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileAllTypes, compileMainTypes, importWithoutPeers } from './package/bare';
import { takeFirstSteps } from './package/first-steps';
import { CHECKOUT, Folder, pinned, tool } from './package/folder';
import { FORMATS, runMainJob } from './package/main-job';
import { PostgresServer } from './postgres-server';

const TYPESCRIPTS = ['5.9', '6.0', '7'];
const PEERS = ['typeorm', 'reflect-metadata', '@types/node'].map(pinned);
const INTEGRATION_PEERS = ['@nestjs/common', '@nestjs/core', '@opentelemetry/api', 'rxjs'].map(
  pinned,
);

const scratch = new Folder(realpathSync(mkdtempSync(join(tmpdir(), 'typeorm-units-package-'))));
const words = process.argv.slice(2);
/** Each check's failure, if any. */
const results: (string | undefined)[] = [];

async function check(title: string, work: () => Promise<unknown>) {
  if (words.length > 0 && !words.some((word) => title.includes(word))) return;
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

/** better-sqlite3 takes minutes to compile, and how it was built is no part of this package. */
async function application(name: string, ...packages: string[]) {
  const folder = scratch.child(name);
  await folder.install(...packages);
  folder.borrow('better-sqlite3');
  return folder;
}

/** npm installs every devDependency in a clone before it runs `prepare`, and that is checked too. */
async function checkGitUrl() {
  await check('the git URL installs and runs the main job', async () => {
    const app = await application('git', `git+${pathToFileURL(CHECKOUT).href}`, ...PEERS);
    for (const format of FORMATS) await runMainJob(app, format);
  });
}

async function checkTarball() {
  await check('publint', async () => scratch.run(tool('publint'), [await tarball(), '--strict']));
  await check('attw', async () => scratch.run(tool('attw'), [await tarball()]));

  const bare = once(async () => {
    const folder = scratch.child('bare');
    await folder.install(await tarball(), ...PEERS);
    return folder;
  });
  await check('the main entry loads without optional peers', async () =>
    importWithoutPeers(await bare()),
  );

  const full = once(async () =>
    application('full', await tarball(), ...PEERS, ...INTEGRATION_PEERS, pinned('pg')),
  );
  for (const format of FORMATS) {
    await check(`the tarball runs the main job as ${format}, also on PostgreSQL`, async () => {
      const server = await PostgresServer.start();
      await full()
        .then((app) => runMainJob(app, format, server.url()))
        .finally(server.destroy);
    });
  }

  for (const version of TYPESCRIPTS) {
    // Its peers come as they do for a newcomer: npm picks them.
    const newcomer = once(async () =>
      application(
        `typescript-${version}`,
        await tarball(),
        `typescript@${version}`,
        pinned('@types/node'),
      ),
    );
    const tsc = async () => join((await newcomer()).path, 'node_modules/typescript/bin/tsc');
    await check(`TypeScript ${version}: the main entry's types need no optional peer`, async () =>
      compileMainTypes(await bare(), await tsc()),
    );
    await check(`TypeScript ${version}: the types of every entry compile`, async () =>
      compileAllTypes(await full(), await tsc()),
    );
    // Versions 5 and 6 share the command's code, so between them they cover both formats.
    for (const format of version === '7' ? FORMATS : [FORMATS[version === '5.9' ? 0 : 1]]) {
      await check(
        `TypeScript ${version}: the command's first steps work as ${format}`,
        async () => {
          const app = (await newcomer()).child(`my app (${format})`);
          app.write('package.json', { type: format });
          await takeFirstSteps(app);
        },
      );
    }
  }
}

async function main() {
  try {
    // The git install spends minutes compiling on one core, which leaves the other to the rest.
    await Promise.all([checkGitUrl(), checkTarball()]);
  } finally {
    rmSync(scratch.path, { recursive: true, force: true });
  }
  assert(results.length > 0, `No check's title has: ${words.join(', ')}`);
  const failed = results.filter((failure) => failure !== undefined).length;
  console.log(`${results.length - failed} passed, ${failed} failed`);
  process.exitCode = failed > 0 ? 1 : 0;
}

void main();
