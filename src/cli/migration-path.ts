import { basename, dirname, relative, resolve } from 'node:path';
import type { Context, UnitEntry } from './command';
import { globsOf } from './globs';
import { isTypeScript } from './loader/source-files';
import { indexPath } from './migration-index';

const BUILD_FOLDER = /(^|[\\/])(dist|build|out)[\\/]/;

/** Where a new migration goes: a path that one of the unit's globs matches, unless `--dir` says. */
export function migrationPath(context: Context, unit: UnitEntry, stem: string): string {
  const { dir } = context.flags;
  const paths = globsOf(unit.options, 'migrations')
    .flatMap(alternatives)
    .filter((glob) => basename(glob).includes('*'))
    .map((glob) => fill(glob, stem, isTypeScript(context.configFile) ? 'ts' : 'js'));
  // The next build would delete it.
  const isBuilt = (path: string): boolean => BUILD_FOLDER.test(relative('.', path));
  const sources = paths.filter((path) => !isBuilt(path) && !path.includes('*'));
  const isLikeConfig = (path: string): boolean =>
    isTypeScript(path) === isTypeScript(context.configFile);
  const path = sources.find(isLikeConfig) ?? sources[0];

  if (dir !== undefined) {
    const isTyped = isTypeScript(context.configFile) || paths.some(isBuilt);
    return resolve(dir, path ? basename(path) : `${stem}.${isTyped ? 'ts' : 'js'}`);
  }
  if (path) return resolve(path);
  throw new Error(
    paths.length > 0
      ? 'its migrations glob names no one folder of sources. Choose the folder with --dir'
      : `its migrations have no glob and no index. Add a glob, such as migrations: ['migrations/${unit.name}/*.ts'], ` +
          `or take them from ${relative('.', indexPath(context, unit))}, or choose the folder with --dir`,
  );
}

/** `*.{ts,js}` and `*.@(ts|js)` each stand for two globs. */
function alternatives(glob: string): string[] {
  const group = /\{([^{}]*)\}|[@+]?\(([^()]*\|[^()]*)\)/.exec(glob);
  if (!group) return [glob];
  const [before, after] = [glob.slice(0, group.index), glob.slice(group.index + group[0].length)];
  const choices = (group[1] ?? group[2]!).split(/[,|]/);
  return choices.flatMap((choice) => alternatives(before + choice + after));
}

function fill(glob: string, stem: string, extension: string): string {
  const pattern = basename(glob).replace(/\.\*$/, '');
  const name = pattern.replace(/\*+/, stem).replaceAll('*', '');
  const folder = dirname(glob).replace(/[\\/]\*\*/g, '');
  return `${folder}/${/\.[cm]?[jt]s$/.test(name) ? name : `${name}.${extension}`}`;
}
