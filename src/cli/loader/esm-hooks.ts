/** Node runs these in a thread of their own, for every `import`. */
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Project } from './project';
import { formatOf, isTypeScript } from './source-files';

let project: Project;

export const initialize: InitializeHook<string> = (configFile) => {
  project = new Project(configFile);
};

export const resolve: ResolveHook = (specifier, context, next) => {
  const importer = pathOf(context.parentURL);
  const file = importer && project.resolve(specifier, importer);
  return next(file ? pathToFileURL(file).href : specifier, context);
};

export const load: LoadHook = (url, context, next) => {
  const file = pathOf(url);
  if (!file || !isTypeScript(file)) return next(url, context);
  const script = project.compile(file);
  const source = formatOf(file) === 'module' ? script : facade(file, script);
  return { format: 'module', source, shortCircuit: true };
};

function pathOf(url: string | undefined): string | undefined {
  return url?.startsWith('file:') ? fileURLToPath(url) : undefined;
}

/** Node looks for a CommonJS file's exports in the text on disk, and finds none in TypeScript. */
function facade(file: string, script: string): string {
  const found = (form: RegExp): string[] => [...script.matchAll(form)].map((match) => match[1]!);
  const names = new Set(found(/\bexports(?:\.|, ")([\p{ID_Continue}$]+)(?: =|")/gu));
  names.delete('default');
  return [
    `import { createRequire } from 'node:module';`,
    `const loaded = createRequire(import.meta.url)(${JSON.stringify(file)});`,
    `export default loaded;`,
    ...[...names].map((name, n) => `const _${n} = loaded.${name}; export { _${n} as ${name} };`),
    ...found(/__exportStar\(require\((.+?)\)/g).map((from) => `export * from ${from};`),
  ].join('\n');
}
