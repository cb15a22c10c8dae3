import Module, { createRequire, register } from 'node:module';
import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ConfigurationError } from '../../base/errors';
import { Project } from './project';
import { formatOf } from './source-files';

/** The parts of Node's CommonJS loader that every TypeScript runner hooks. */
interface CommonJs {
  _extensions: Record<string, (module: CompilingModule, file: string) => void>;
  _resolveFilename: (request: string, parent?: { filename?: string }, ...rest: unknown[]) => string;
}

interface CompilingModule {
  _compile(script: string, file: string, format: 'commonjs'): void;
}

/** Teaches this process TypeScript, also for what TypeORM loads through globs, and runs the config. */
export async function importConfig(file: string): Promise<unknown> {
  process.setSourceMapsEnabled(true);
  hookRequire(new Project(file));
  register('./esm-hooks.js', pathToFileURL(__filename), { data: file });
  return formatOf(file) === 'module'
    ? await import(pathToFileURL(file).href)
    : createRequire(file)(file);
}

function hookRequire(project: Project): void {
  const loader = Module as unknown as CommonJs;
  for (const extension of ['.ts', '.cts', '.tsx']) {
    loader._extensions[extension] = (module, file) => {
      if (formatOf(file) === 'module') throw requiredModule(file);
      module._compile(project.compile(file), file, 'commonjs');
    };
  }
  const resolveFilename = loader._resolveFilename;
  loader._resolveFilename = (request, parent, ...rest) => {
    const file = parent?.filename && project.resolve(request, parent.filename);
    return resolveFilename.call(loader, file || request, parent, ...rest);
  };
}

function requiredModule(file: string): Error {
  return new ConfigurationError(
    `${relative('.', file)} is an ES module, which require() cannot compile. Import it instead. ` +
      `If a glob names it, save package.json without a byte-order mark, which TypeORM cannot read.`,
  );
}
