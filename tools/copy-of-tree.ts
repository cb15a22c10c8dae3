import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const root = join(__dirname, '..');

export function run(cwd: string, program: string, ...args: string[]): void {
  console.log(`\n${program} ${args.join(' ')}`);
  execFileSync(program, args, { cwd, stdio: 'inherit' });
}

/** Runs `work` in a throwaway copy of the checkout, in which it may change node_modules. */
export function inCopyOfTree(work: (copy: string) => void): void {
  const copy = mkdtempSync(join(tmpdir(), 'typeorm-units-copy-'));
  try {
    for (const name of readdirSync(root).filter((entry) => entry !== '.git')) {
      // If node_modules were copied as a link, a change would reach the original.
      const source = realpathSync(join(root, name));
      cpSync(source, join(copy, name), { recursive: true, verbatimSymlinks: true });
    }
    work(copy);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}
