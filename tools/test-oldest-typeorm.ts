/**
 * Runs Jest, with the given arguments, on the oldest TypeORM of the peer range. It does so in a copy
 * of the tree, so that child processes and other packages load that version too.
 */
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inCopyOfTree, root, run } from './copy-of-tree';

interface Manifest {
  readonly exports: Record<string, { types?: string }>;
  readonly peerDependencies: { typeorm: string };
}

/** These are slow, and about processes, servers and sockets rather than TypeORM. */
const LEFT_OUT =
  '/test/(strategy/(kill|outage|load|lost-answer)\\.|integration/http-|transaction/(growth|transfers)\\.|cli/(loader|replicas)\\.)';

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as Manifest;

/** Its dependencies go inside it, and its peers are those of the tree. */
function swapTypeorm(copy: string, version: string): void {
  const staging = join(copy, 'staging');
  mkdirSync(staging);
  writeFileSync(join(staging, 'package.json'), '{}');
  const flags = ['--install-strategy=shallow', '--legacy-peer-deps', '--ignore-scripts'];
  run(staging, 'npm', 'install', `typeorm@${version}`, ...flags, '--no-audit', '--no-fund');
  const target = join(copy, 'node_modules/typeorm');
  rmSync(target, { recursive: true });
  renameSync(join(staging, 'node_modules/typeorm'), target);
}

function checkPublishedTypes(copy: string): void {
  const config = {
    extends: './tsconfig.json',
    compilerOptions: { skipLibCheck: false },
    files: Object.values(manifest.exports).flatMap(({ types }) => types ?? []),
    include: [],
  };
  writeFileSync(join(copy, 'tsconfig.published.json'), JSON.stringify(config));
  run(copy, 'npx', 'tsc', '-p', 'tsconfig.published.json');
}

inCopyOfTree((copy) => {
  // What is published is built against the newest.
  run(copy, 'npm', 'run', 'build');
  swapTypeorm(copy, /\d+\.\d+\.\d+/.exec(manifest.peerDependencies.typeorm)![0]);
  checkPublishedTypes(copy);
  run(copy, 'npx', 'jest', ...process.argv.slice(2), `--testPathIgnorePatterns=${LEFT_OUT}`);
});
