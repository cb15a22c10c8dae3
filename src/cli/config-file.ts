import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { InstanceChecker } from 'typeorm';
import { readSettings } from '../application/units';
import { ConfigurationError, messageOf } from '../base/errors';
import { isObject } from '../base/objects';
import type { Settings } from '../config/config';
import { configIn } from '../config/config-in';
import { importConfig } from './loader/import-config';
import { isTypeScript } from './loader/source-files';
import { readTsconfig, sourceFolder } from './tsconfig';

const NAMES = ['ormconfig', 'data-source'];
const EXTENSIONS = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'];

/** The config that is meant where none is named. */
export function defaultConfig(): string | undefined {
  for (const name of NAMES) {
    for (const folder of configFolders()) {
      const files = EXTENSIONS.map((extension) => join(folder, `${name}.${extension}`));
      const file = files.find((candidate) => existsSync(candidate));
      if (file) return file;
    }
  }
  return undefined;
}

/** A generator, so that a config at hand needs no tsconfig. */
function* configFolders(): Generator<string> {
  yield* ['.', 'src'];
  if (existsSync('tsconfig.json')) yield sourceFolder(readTsconfig(resolve('tsconfig.json')));
}

export function findConfig(given: string | undefined): string {
  const file = given ?? defaultConfig();
  if (file === undefined) {
    throw new ConfigurationError(
      `There is no ormconfig.ts or data-source.ts (or .mts, .cts, .js, .mjs, .cjs) in ${process.cwd()} ` +
        `or its folder of sources. Name the config with --config, or write one with 'typeorm-units init'.`,
    );
  }
  if (!/\.[cm]?[jt]s$/.test(file)) {
    throw new ConfigurationError(
      `The config must be a TypeScript or JavaScript file, not ${file}.`,
    );
  }
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new ConfigurationError(`The config ${file} does not exist.`);
  }
  return realpathSync(file);
}

export async function loadConfig(file: string): Promise<Settings> {
  const name = relative('.', file);
  checkEncoding(name);
  let exported: unknown;
  try {
    exported = await settled(await importConfig(file));
  } catch (error) {
    const [reason] = messageOf(error).split('\nRequire stack');
    throw new ConfigurationError(`${name} could not be loaded: ${reason}${placeOf(error)}.`);
  }
  const config = configIn(exported);
  if (!config) {
    throw new ConfigurationError(
      `${name} exports no config. It needs to export a DataSource, or: export default defineConfig({ units: { … } }).`,
    );
  }
  const { settings, problems } = readSettings(config);
  if (problems.length > 0) throw new ConfigurationError(problems);
  return settings;
}

/** A misread path or password would lead to another database, so no code page is guessed. */
function checkEncoding(file: string): void {
  const bytes = readFileSync(file);
  const isMarkedUtf16 = /^(fffe(?!0000)|feff)/.test(bytes.toString('hex', 0, 4));
  if (isMarkedUtf16 && isTypeScript(file)) return;
  if (isMarkedUtf16 || bytes.includes(0)) {
    throw new ConfigurationError(`${file} is saved as UTF-16 or UTF-32. Save it as UTF-8.`);
  }
  if (isUtf8(bytes)) return;
  const lines = bytes.toString().split('\n');
  const line = lines.findIndex((text) => text.includes('\uFFFD')) + 1;
  throw new ConfigurationError(`${file}:${line} is not valid UTF-8. Save the file as UTF-8.`);
}

/** The first place in the stack that is in the user's own files. */
function placeOf(error: unknown): string {
  const places = (error instanceof Error && error.stack?.match(/[^\s(]+\.[cm]?[jt]s:\d+/g)) || [];
  const place = places
    .map((found) => found.replace('file://', ''))
    .find((found) => found.startsWith(process.cwd()) && !found.includes('node_modules'));
  return place ? ` (${relative('.', place)})` : '';
}

/** An export may be a promise, such as one that fetches a secret. */
async function settled(exported: unknown): Promise<unknown> {
  if (!isObject(exported)) return exported;
  if ('units' in exported || 'type' in exported || InstanceChecker.isDataSource(exported))
    return exported;
  const { default: main, ...named } = exported as Record<string, unknown>;
  const byDefault = configIn(await settled(await main));
  if (byDefault) return byDefault;
  const entries = Object.entries(named).map(async ([key, value]) => [key, await value] as const);
  return Object.fromEntries(await Promise.all(entries));
}
