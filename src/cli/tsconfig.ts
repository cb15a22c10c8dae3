/** Reads a tsconfig without the compiler, which may be yet to be installed, or have no API. */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import { ConfigurationError } from '../base/errors';

/** With what it extends. Its paths are absolute. */
export interface Tsconfig {
  readonly compilerOptions: Readonly<Record<string, unknown>> & { readonly rootDir?: string };
  readonly include?: readonly string[];
  readonly files?: readonly string[];
}

const STRING = /"(?:[^"\\]|\\.)*"/.source;
const COMMENT = new RegExp(`(${STRING})|//.*|/\\*[^]*?\\*/`, 'g');
const LAST_COMMA = new RegExp(`(${STRING})|,(?=\\s*[}\\]])`, 'g');

export function readTsconfig(file: string, extenders: readonly string[] = []): Tsconfig {
  if (extenders.includes(file)) throw unreadable(file, 'it extends itself');
  const own = parse(file);
  const absolute = (path: string): string =>
    resolve(dirname(file), path.replace('${configDir}', dirname(extenders[0] ?? file)));
  const { rootDir } = own.compilerOptions ?? {};
  const layers: Tsconfig[] = [
    ...[own.extends ?? []]
      .flat()
      .map((name) => readTsconfig(locate(name, file), [...extenders, file])),
    {
      compilerOptions: { ...own.compilerOptions, ...(rootDir && { rootDir: absolute(rootDir) }) },
      ...(own.include && { include: own.include.map(absolute) }),
      ...(own.files && { files: own.files.map(absolute) }),
    },
  ];
  return layers.reduce((base, layer) => ({
    ...base,
    ...layer,
    compilerOptions: { ...base.compilerOptions, ...layer.compilerOptions },
  }));
}

/** The folder in which a new source is compiled, and does not move the output of the others. */
export function sourceFolder({ compilerOptions, include }: Tsconfig): string {
  const root = compilerOptions.rootDir ?? resolve();
  const folders = (include ?? [root])
    .map((glob) => glob.replace(/[\\/][^\\/]*[*?].*$/, ''))
    .filter((path) => !/\.([cm]?[jt]sx?|json)$/.test(path))
    .filter((path) => !relative(root, path).startsWith('..'));
  const src = resolve('src');
  const isImplied = root === resolve() && (folders[0] ?? root) === root && existsSync(src);
  return relative('.', folders.includes(src) || isImplied ? src : (folders[0] ?? root)) || '.';
}

function parse(file: string): Partial<Tsconfig> & { extends?: string | string[] } {
  try {
    const text = new TextDecoder().decode(readFileSync(file));
    return {
      ...JSON.parse(text.replace(COMMENT, '$1').replace(LAST_COMMA, '$1').trim() || '{}'),
    } as object;
  } catch (error) {
    throw unreadable(file, error instanceof SyntaxError ? 'it is not JSON' : 'it does not open');
  }
}

function locate(name: string, extender: string): string {
  for (const candidate of [name, `${name}.json`, `${name}/tsconfig.json`]) {
    try {
      const file = createRequire(extender).resolve(candidate);
      if (file.endsWith('.json')) return file;
    } catch {
      // The next form may fit.
    }
  }
  throw unreadable(extender, `it extends '${name}', which is not there`);
}

function unreadable(file: string, why: string): Error {
  return new ConfigurationError(`${relative('.', file)} cannot be read: ${why}.`);
}
