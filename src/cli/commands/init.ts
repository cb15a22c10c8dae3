import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { ConfigurationError } from '../../base/errors';
import type { Outcome } from '../command';
import { CONFIG_NAMES } from '../config-file';
import { formatOf } from '../loader/source-files';
import { DEMO, starterFiles, TSCONFIG } from '../starter';

export function init(): Outcome {
  const files = starterFiles(formatOf(resolve('ormconfig.ts')));
  const taken = [...new Set([...CONFIG_NAMES, ...files.keys()])].filter(exists);
  if (taken.length > 0) {
    throw new ConfigurationError(`init has written nothing: there is already ${taken.join(', ')}.`);
  }
  const hasTsconfig = exists('tsconfig.json');
  if (!hasTsconfig) files.set('tsconfig.json', TSCONFIG);
  for (const file of files.keys()) mkdirSync(dirname(file), { recursive: true });
  for (const [file, text] of files) writeFileSync(file, text, { flag: 'wx' });

  const written = [...files.keys()];
  const next = [
    ...install('npm install', ['typeorm-units', 'better-sqlite3@12']),
    ...install('npm install --save-dev', ['typescript', 'tsx', '@types/node']),
    'npx typeorm-units migration:generate',
    'npx typeorm-units migration:run',
    `npx tsx ${DEMO}`,
  ];
  const lines = [
    ...written.map((file) => `wrote ${file}`),
    ...(hasTsconfig ? ['kept tsconfig.json, which needs "experimentalDecorators": true'] : []),
    '',
    'Next:',
    ...next.map((step) => `  ${step}`),
  ];
  return { data: { written, next }, lines, problems: [] };
}

/** A link to nowhere counts. */
function exists(file: string): boolean {
  return lstatSync(file, { throwIfNoEntry: false }) !== undefined;
}

function install(command: string, packages: readonly string[]): string[] {
  const missing = packages.filter((spec) => !isInstalled(spec.replace(/@\d+$/, '')));
  return missing.length > 0 ? [`${command} ${missing.join(' ')}`] : [];
}

function isInstalled(name: string): boolean {
  try {
    return !!createRequire(resolve('ormconfig.ts')).resolve(`${name}/package.json`);
  } catch {
    return false;
  }
}
