import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type TypeScript from 'typescript';
import { ConfigurationError } from '../../base/errors';
import { ApiCompiler } from './api-compiler';
import { NativeCompiler } from './native-compiler';
import { findUp } from './source-files';

/** Compiles whole programs: a column's type may be an enum or an alias from another file. */
export interface Compiler {
  /** JavaScript in the file's own module format. Throws for a syntax error, not for a type error. */
  compile(file: string): string;
  /** The source file that an import means, by the rules of the project's tsconfig. */
  resolve(specifier: string, importer: string): string | undefined;
}

/** The project's own `typescript`, with the tsconfig.json that is nearest to the config. */
export function projectCompiler(configFile: string): Compiler {
  const manifest = findTypeScript('typescript/package.json', configFile);
  const tsconfig = findUp(dirname(configFile), 'tsconfig.json');
  const api = createRequire(manifest)(findTypeScript('typescript', configFile)) as Partial<
    typeof TypeScript
  >;
  return api.createProgram
    ? new ApiCompiler(api as typeof TypeScript, tsconfig)
    : new NativeCompiler(join(dirname(manifest), 'bin/tsc'), tsconfig);
}

function findTypeScript(entry: string, configFile: string): string {
  try {
    return require.resolve(entry, { paths: [dirname(configFile), __dirname] });
  } catch {
    throw new ConfigurationError(
      `TypeScript files need a compiler, and none is installed. Run ` +
        `'npm install --save-dev typescript', or give --config a config that is compiled to JavaScript.`,
    );
  }
}
