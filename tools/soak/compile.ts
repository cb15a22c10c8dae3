import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const ROOT = join(__dirname, '../..');

/** Runs the bundle. The first process to do so leaves what V8 has compiled for the others. */
const LAUNCHER = `
const fs = require('node:fs');
const [filename, cache] = [__dirname + '/bundle.js', __dirname + '/bundle.cache'];
const cachedData = fs.existsSync(cache) ? fs.readFileSync(cache) : undefined;
const source = require('node:module').wrap(fs.readFileSync(filename, 'utf8'));
const script = new (require('node:vm').Script)(source, { filename, cachedData });
script.runInThisContext()(exports, require, module, filename, __dirname);
const store = () => {
  fs.writeFileSync(cache + process.pid, script.createCachedData());
  fs.renameSync(cache + process.pid, cache);
};
if (!cachedData) setTimeout(store, 200).unref();
`;

/** Bundles a program into the empty `folder`, so that its many processes start quickly. */
export function compile(entry: string, folder: string): string {
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  buildSync({
    entryPoints: [entry],
    outfile: join(folder, 'bundle.js'),
    bundle: true,
    platform: 'node',
    target: 'node20',
    keepNames: true,
    // TypeORM is bundled, because loading its many files is most of a start.
    alias: { typeorm: join(ROOT, 'node_modules/typeorm') },
    external: ['better-sqlite3', 'pg-native', 'mysql2', 'ioredis'],
    logLevel: 'error',
    tsconfig: join(ROOT, 'tsconfig.json'),
  });
  const program = join(folder, 'program.js');
  writeFileSync(program, LAUNCHER);
  return program;
}
