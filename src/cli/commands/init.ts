import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve, sep } from 'node:path';
import { ConfigurationError } from '../../base/errors';
import type { Outcome } from '../command';
import { defaultConfig } from '../config-file';
import { formatOf } from '../loader/source-files';
import { starterFiles, TSCONFIG } from '../starter';
import { readTsconfig, sourceFolder, type Tsconfig } from '../tsconfig';

export function init(): Outcome {
  const tsconfig = exists('tsconfig.json') ? readTsconfig(resolve('tsconfig.json')) : undefined;
  const folder = tsconfig ? sourceFolder(tsconfig).replaceAll(sep, '/') : '.';
  const isModule = formatOf(resolve(folder, 'ormconfig.ts')) === 'module';
  const { types, lib, verbatimModuleSyntax } = tsconfig?.compilerOptions ?? {};
  const files = starterFiles({
    folder,
    // Jest resolves no such suffix. With verbatimModuleSyntax the project is about to become ESM.
    suffix: isModule || verbatimModuleSyntax ? '.js' : '',
    lacksConsole: !!lib && !/\b(dom|node)\b/i.test(JSON.stringify([lib, types])),
  });
  const demo = [...files.keys()].at(-1)!;
  // An ormconfig.ts would hide a data-source.ts from every other command.
  const config = defaultConfig();
  const taken = [...new Set([...(config ? [config] : []), ...files.keys()])].filter(exists);
  if (taken.length > 0) {
    const hint = config ? ` The command reads ${config} as it is: try 'typeorm-units check'.` : '';
    throw new ConfigurationError(
      `init has written nothing: there is already ${taken.join(', ')}.${hint}`,
    );
  }
  const needs = tsconfig ? needsOf(tsconfig, folder, isModule) : [];
  if (!tsconfig) files.set('tsconfig.json', TSCONFIG);
  for (const file of files.keys()) mkdirSync(dirname(file), { recursive: true });
  for (const [file, text] of files) writeFileSync(file, text, { flag: 'wx' });

  const written = [...files.keys()];
  const next = [
    ...install('npm install', ['typeorm-units', 'better-sqlite3@12']),
    ...install('npm install --save-dev', ['typescript', 'tsx', '@types/node']),
    'npx typeorm-units migration:generate',
    'npx typeorm-units migration:run',
    `npx tsx ${demo}`,
  ];
  const lines = [
    ...written.map((file) => `wrote ${file}`),
    ...(tsconfig ? [`kept tsconfig.json${needs.length > 0 ? ', which needs:' : ''}`] : []),
    ...needs.map((need) => `  ${need}`),
    '',
    'Next:',
    ...next.map((step) => `  ${step}`),
  ];
  return { data: { written, needs, next }, lines, problems: [] };
}

/** What keeps the starter from compiling. These change how other files compile, so we set none. */
function needsOf(
  { compilerOptions, include, files }: Tsconfig,
  folder: string,
  isModule: boolean,
): string[] {
  const {
    experimentalDecorators,
    verbatimModuleSyntax,
    target,
    module = 'nodenext',
  } = compilerOptions;
  const emitsCommonJs = !isModule && /^(node|commonjs)/i.test(String(module));
  return [
    !experimentalDecorators && '"experimentalDecorators": true',
    /^es([356]|201[56])$/i.test(String(target)) && '"target": "ES2017" or later',
    !!verbatimModuleSyntax &&
      emitsCommonJs &&
      '"verbatimModuleSyntax": false, unless package.json gets "type": "module"',
    !!files && !include && `"include": ["${folder}"]`,
  ].filter((need) => need !== false);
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
