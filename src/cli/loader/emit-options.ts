import type { ModuleFormat } from './source-files';

/** For a project without a tsconfig.json. */
export const DEFAULT_OPTIONS = { target: 'es2022', emitDecoratorMetadata: true };

/** What is laid over the project's options, so that each file gives one script that runs here. */
export function emitOptions(format: ModuleFormat): Record<string, unknown> {
  return {
    module: format === 'module' ? 'esnext' : 'commonjs',
    // It takes an import with a `.js` suffix, and one without.
    moduleResolution: 'bundler',
    experimentalDecorators: true,
    inlineSourceMap: true,
    noCheck: true,
    types: [],
    allowJs: false,
    checkJs: false,
    composite: false,
    declaration: false,
    declarationMap: false,
    emitDeclarationOnly: false,
    importHelpers: false,
    incremental: false,
    noEmit: false,
    noEmitHelpers: false,
    noEmitOnError: false,
    rewriteRelativeImportExtensions: false,
    sourceMap: false,
    verbatimModuleSyntax: false,
    // Without these, a source map names the file that it belongs to.
    mapRoot: null,
    sourceRoot: null,
    outDir: null,
    outFile: null,
    declarationDir: null,
    tsBuildInfoFile: null,
  };
}
