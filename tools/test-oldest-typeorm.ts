/**
 * Runs Jest, with the given arguments, on the oldest TypeORM of the peer range. It does so in a copy
 * of the tree, so that child processes and other packages load that version too.
 */
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

interface Manifest {
  readonly exports: Record<string, { types?: string }>;
  readonly peerDependencies: { typeorm: string };
}

const root = join(__dirname, '..');
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as Manifest;
const copy = mkdtempSync(join(tmpdir(), 'typeorm-units-oldest-'));

function run(cwd: string, program: string, ...args: string[]): void {
  console.log(`\n${program} ${args.join(' ')}`);
  execFileSync(program, args, { cwd, stdio: 'inherit' });
}

/** If node_modules were copied as a link, the swap would change the original. */
function copyTree(): void {
  for (const name of readdirSync(root).filter((entry) => entry !== '.git')) {
    const source = realpathSync(join(root, name));
    cpSync(source, join(copy, name), { recursive: true, verbatimSymlinks: true });
  }
}

/** Its dependencies go inside it, and its peers are those of the tree. */
function swapTypeorm(version: string): void {
  const staging = join(copy, 'staging');
  const target = join(copy, 'node_modules/typeorm');
  mkdirSync(staging);
  writeFileSync(join(staging, 'package.json'), '{}');
  const flags = ['--install-strategy=shallow', '--legacy-peer-deps', '--ignore-scripts'];
  run(staging, 'npm', 'install', `typeorm@${version}`, ...flags, '--no-audit', '--no-fund');
  rmSync(target, { recursive: true });
  renameSync(join(staging, 'node_modules/typeorm'), target);
  rmSync(staging, { recursive: true });
}

function checkPublishedTypes(): void {
  const config = {
    extends: './tsconfig.json',
    compilerOptions: { skipLibCheck: false },
    files: Object.values(manifest.exports).flatMap(({ types }) => types ?? []),
    include: [],
  };
  writeFileSync(join(copy, 'tsconfig.published.json'), JSON.stringify(config));
  run(copy, 'npx', 'tsc', '-p', 'tsconfig.published.json');
}

try {
  copyTree();
  // What is published is built against the newest.
  run(copy, 'npm', 'run', 'build');
  swapTypeorm(/\d+\.\d+\.\d+/.exec(manifest.peerDependencies.typeorm)![0]);
  checkPublishedTypes();
  run(copy, 'npx', 'jest', ...process.argv.slice(2));
} finally {
  rmSync(copy, { recursive: true, force: true });
}
