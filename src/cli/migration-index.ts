/**
 * A unit without a glob may take its migrations from an `index.ts` that exports them all. Unlike a
 * glob, that passes through the project's compiler, test runner or bundler.
 */
import { appendFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { Context, UnitEntry } from './command';
import { globsOf } from './globs';
import { formatOf, isTypeScript } from './loader/source-files';

const EXPORT_OR_COMMENT = /\/\/.*|\/\*[^]*?\*\/|export\s*(\*|\{[^}]*\})(\s*from\s*(['"]).+?\3)?;?/g;

/** Where the unit's index would be: in the folder of `--dir`, or else beside the config. */
export function indexPath({ configFile, flags }: Context, unit: UnitEntry): string {
  return resolve(flags.dir ?? join(dirname(configFile), 'migrations', unit.name), 'index.ts');
}

export function indexOf(context: Context, unit: UnitEntry): string | undefined {
  const { options } = unit;
  const isListed = options.migrations && globsOf(options, 'migrations').length === 0;
  const index = indexPath(context, unit);
  if (!isListed || !isTypeScript(context.configFile) || !existsSync(index)) return undefined;
  return readFileSync(index, 'utf8').replace(EXPORT_OR_COMMENT, '').trim() ? undefined : index;
}

export function addToIndex(index: string, file: string): void {
  const name = basename(file, '.ts') + (formatOf(index) === 'module' ? '.js' : '');
  const start = readFileSync(index, 'utf8').endsWith('\n') ? '' : '\n';
  appendFileSync(index, `${start}export * from './${name}';\n`);
}

/** Refuses a migration that lies beside the unit's index and would never run. */
export function checkIndex(context: Context, unit: UnitEntry, declared: readonly string[]): void {
  const index = indexOf(context, unit);
  if (!index) return;
  for (const name of readdirSync(dirname(index))) {
    if (!/^\d{13}-[^.]*\.ts$/.test(name)) continue;
    const file = relative('.', join(dirname(index), name));
    const text = readFileSync(file, 'utf8');
    if (declared.some((migration) => text.includes(migration))) continue;
    throw new Error(
      `${file} is not among its migrations. Export it from ${relative('.', index)}, ` +
        `and see that the config takes the unit's migrations from there`,
    );
  }
}
