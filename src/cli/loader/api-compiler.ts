import { dirname, relative, resolve } from 'node:path';
import type TypeScript from 'typescript';
import { ConfigurationError } from '../../base/errors';
import type { Compiler } from './compiler';
import { DEFAULT_OPTIONS, emitOptions } from './emit-options';
import { formatOf, isTypeScript, type ModuleFormat } from './source-files';

/** "No inputs were found", and its twin for an empty `files`: the config may be the only source. */
const NO_INPUTS = [18002, 18003];

/** TypeScript 5 and 6, in this process. A file is emitted when it is first imported. */
export class ApiCompiler implements Compiler {
  readonly #options: TypeScript.CompilerOptions;
  readonly #roots: string[];
  readonly #programs = new Map<ModuleFormat, TypeScript.Program>();
  readonly #hosts = new Map<ModuleFormat, TypeScript.CompilerHost>();

  constructor(
    private readonly ts: typeof TypeScript,
    tsconfig: string | undefined,
  ) {
    const { options, fileNames } = tsconfig
      ? this.#read(tsconfig)
      : { options: this.#convert(DEFAULT_OPTIONS), fileNames: [] };
    // The project's own `module` implies these, and is about to be replaced.
    const isModern = parseInt(ts.version) >= 6 || (options.module ?? 0) >= ts.ModuleKind.Node16;
    this.#options = { target: ts.ScriptTarget.ES2022, esModuleInterop: isModern, ...options };
    // They may declare global types, which no import leads to.
    this.#roots = fileNames.filter((file) => !isTypeScript(file));
  }

  compile(file: string): string {
    const program = this.#programWith(file);
    const source = program.getSourceFile(file);
    if (!source) throw new ConfigurationError(`${file} cannot be read.`);
    this.#refuse(program.getSyntacticDiagnostics(source));
    let script = '';
    program.emit(source, (_, text) => (script = text));
    // A program emits nothing for sources that it has reached through node_modules.
    const { text, fileName } = source;
    const compilerOptions = program.getCompilerOptions();
    return script || this.ts.transpileModule(text, { fileName, compilerOptions }).outputText;
  }

  resolve(specifier: string, importer: string): string | undefined {
    const { ts } = this;
    const options = this.#optionsFor(formatOf(importer));
    const found = ts.resolveModuleName(specifier, importer, options, ts.sys).resolvedModule;
    return found && !found.isExternalLibraryImport ? resolve(found.resolvedFileName) : undefined;
  }

  /** Globs name their files one by one, so a new one brings its neighbours along. */
  #programWith(file: string): TypeScript.Program {
    const { ts } = this;
    const format = formatOf(file);
    const old = this.#programs.get(format);
    if (old?.getSourceFile(file)) return old;
    const neighbours = old ? ts.sys.readDirectory(dirname(file), ['.ts'], [], ['*']) : [];
    this.#roots.push(file, ...neighbours);
    const options = this.#optionsFor(format);
    const host = this.#hosts.get(format) ?? this.#cachingHost(options);
    const program = ts.createProgram([...this.#roots], options, host, old);
    this.#hosts.set(format, host);
    this.#programs.set(format, program);
    return program;
  }

  #cachingHost(options: TypeScript.CompilerOptions): TypeScript.CompilerHost {
    const host = this.ts.createCompilerHost(options);
    const parsed = new Map<string, TypeScript.SourceFile | undefined>();
    return {
      ...host,
      jsDocParsingMode: this.ts.JSDocParsingMode?.ParseNone,
      getSourceFile(name, ...rest) {
        if (!parsed.has(name)) parsed.set(name, host.getSourceFile(name, ...rest));
        return parsed.get(name);
      },
    };
  }

  #optionsFor(format: ModuleFormat): TypeScript.CompilerOptions {
    return { ...this.#options, ...this.#convert(emitOptions(format)) };
  }

  #convert(json: object): TypeScript.CompilerOptions {
    return this.ts.convertCompilerOptionsFromJson(json, '.').options;
  }

  #read(tsconfig: string): TypeScript.ParsedCommandLine {
    const parsed = this.ts.getParsedCommandLineOfConfigFile(tsconfig, undefined, {
      ...this.ts.sys,
      onUnRecoverableConfigFileDiagnostic: (problem) => this.#refuse([problem]),
    })!;
    const problems = this.ts.getConfigFileParsingDiagnostics(parsed);
    this.#refuse(problems.filter(({ code }) => !NO_INPUTS.includes(code)));
    return parsed;
  }

  /** Gives the place but never the line's text, which may hold a password. */
  #refuse([problem]: readonly TypeScript.Diagnostic[]): void {
    if (!problem) return;
    const { file, start = 0, messageText } = problem;
    const line = file && file.getLineAndCharacterOfPosition(start).line + 1;
    const place = file ? `${relative('.', file.fileName)}:${line}` : 'tsconfig.json';
    throw new ConfigurationError(
      `${place}: ${this.ts.flattenDiagnosticMessageText(messageText, ' ')}`,
    );
  }
}
