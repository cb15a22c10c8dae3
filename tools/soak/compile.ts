import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const ROOT = join(__dirname, '../..');

/** Bundles a program into the empty `folder`, so that its many processes start quickly. */
export function compile(entry: string, folder: string): string {
  const outfile = join(folder, 'program.js');
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  buildSync({
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node20',
    keepNames: true,
    // TypeORM is bundled, because loading its many files is most of a start.
    alias: { typeorm: join(ROOT, 'node_modules/typeorm') },
    external: ['pg', 'better-sqlite3'],
    logLevel: 'error',
    tsconfig: join(ROOT, 'tsconfig.json'),
  });
  return outfile;
}
