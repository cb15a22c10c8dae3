import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { relative } from 'node:path';
import { readSettings } from '../application/units';
import { ConfigurationError, messageOf } from '../base/errors';
import type { Settings, UnitsConfig } from '../config/config';
import { importConfig } from './loader/import-config';
import { isTypeScript } from './loader/source-files';

export const CONFIG_NAMES = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'].map((e) => `ormconfig.${e}`);

export function findConfig(given: string | undefined): string {
  const file = given ?? CONFIG_NAMES.find((name) => existsSync(name));
  if (file === undefined) {
    throw new ConfigurationError(
      `There is no ormconfig.ts (or .mts, .cts, .js, .mjs, .cjs) in ${process.cwd()}. ` +
        `Name the config with --config, or write one with 'typeorm-units init'.`,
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
  let config: unknown;
  try {
    config = await importConfig(file);
    // The default export may be a promise, such as one that fetches a secret.
    while (!has(config, 'units') && has(config, 'default')) config = await config.default;
  } catch (error) {
    const [reason] = messageOf(error).split('\nRequire stack');
    throw new ConfigurationError(`${name} could not be loaded: ${reason}${placeOf(error)}.`);
  }
  if (!has(config, 'units')) {
    throw new ConfigurationError(
      `${name} exports no config. It needs: export default defineConfig({ units: { … } }).`,
    );
  }
  const { settings, problems } = readSettings(config as UnitsConfig);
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

function has<Key extends string>(value: unknown, key: Key): value is Record<Key, unknown> {
  return typeof value === 'object' && value !== null && key in value;
}
