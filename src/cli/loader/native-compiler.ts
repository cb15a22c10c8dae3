import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ConfigurationError } from '../../transaction/errors';
import type { Compiler } from './compiler';
import { DEFAULT_OPTIONS, emitOptions } from './emit-options';
import { formatOf, isDependency, isTypeScript } from './source-files';

const IMPORTED = /^\s+Imported via (['"])(.+?)\1 from file '(.+?)'(?: with packageId .*)?$/;
const PROBLEM = /^(?:(.+)\((\d+),\d+\): )?error TS\d+: (.*)$/;
const SOURCE_MAP = /(?<=\/\/# sourceMappingURL=data:application\/json;base64,).+/;

/** TypeScript 7, which has a `tsc` but no stable API. Each run emits a file and all that it imports. */
export class NativeCompiler implements Compiler {
  readonly #scripts = new Map<string, string>();
  /** Keyed by importer and specifier. */
  readonly #imports = new Map<string, string>();

  constructor(
    private readonly tsc: string,
    private readonly tsconfig: string | undefined,
  ) {}

  compile(file: string): string {
    if (!this.#scripts.has(file)) this.#build(file);
    return this.#scripts.get(file)!;
  }

  resolve(specifier: string, importer: string): string | undefined {
    if (isTypeScript(importer)) this.compile(importer);
    return this.#imports.get(`${importer}\n${specifier}`);
  }

  #build(file: string): void {
    const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-'));
    try {
      const { root } = parse(file);
      const outDir = join(folder, 'out');
      const lines = this.#run(file, folder, { rootDir: root, outDir });
      const sources = this.#readListing(lines);
      refuseProblems(lines, [file, ...sources.filter((source) => this.#isImported(source))]);
      for (const source of sources.filter((other) => formatOf(other) === formatOf(file))) {
        const emitted = join(outDir, relative(root, source)).replace(/tsx?$/, 'js');
        if (existsSync(emitted)) this.#scripts.set(source, withSource(emitted, source));
      }
      if (this.#scripts.has(file)) return;
      const why = lines.find((line) => line.includes('error')) ?? lines[0];
      throw new ConfigurationError(`tsc could not compile ${relative('.', file)}: ${why}`);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  #run(file: string, folder: string, places: object): string[] {
    const base = this.tsconfig ? {} : DEFAULT_OPTIONS;
    const compilerOptions = { ...base, ...emitOptions(formatOf(file)), ...places };
    const project = { extends: this.tsconfig, compilerOptions, files: [file] };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(project));
    const flags = ['-p', folder, '--explainFiles', '--pretty', 'false', '--locale', 'en'];
    const { stdout, stderr } = spawnSync(process.execPath, [this.tsc, ...flags], {
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
    return (stderr + stdout).split(/\r?\n/);
  }

  /** `--explainFiles` gives each file of the program, and under it the imports that lead there. */
  #readListing(lines: readonly string[]): string[] {
    const sources: string[] = [];
    let current = '';
    for (const line of lines) {
      if (/^\S/.test(line)) {
        current = resolve(line);
        if (isTypeScript(current) && !isDependency(current)) sources.push(current);
      }
      const [, , specifier, importer] = IMPORTED.exec(line) ?? [];
      if (importer && !isDependency(current)) {
        this.#imports.set(`${resolve(importer)}\n${specifier}`, current);
      }
    }
    return sources;
  }

  #isImported(source: string): boolean {
    return [...this.#imports.values()].includes(source);
  }
}

/** Types are not checked, so an error in a source is one of syntax. */
function refuseProblems(lines: readonly string[], sources: readonly string[]): void {
  for (const text of lines) {
    const [, file, line, message] = PROBLEM.exec(text) ?? [];
    if (file && sources.includes(resolve(file))) {
      throw new ConfigurationError(`${file}:${line}: ${message}`);
    }
  }
}

/** The source map's path is relative to the temporary folder, where the script will not run. */
function withSource(emitted: string, source: string): string {
  return readFileSync(emitted, 'utf8').replace(SOURCE_MAP, (encoded) => {
    const map = JSON.parse(Buffer.from(encoded, 'base64').toString()) as object;
    const moved = JSON.stringify({ ...map, sources: [pathToFileURL(source).href] });
    return Buffer.from(moved).toString('base64');
  });
}
