import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, parse, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ConfigurationError } from '../../base/errors';
import type { Compiler } from './compiler';
import { DEFAULT_OPTIONS, emitOptions } from './emit-options';
import { formatOf, isDependency, isTypeScript } from './source-files';

/** An import of a package has more on its line, and is left to Node. */
const IMPORTED = /^\s+Imported via (['"])(.+?)\1 from file '(.+)'(?<! with packageId .*)$/;
const PROBLEM = /^(.+)\((\d+),\d+\): error TS\d+: (.*)$/;
/** Other complaints about options may come from those that we have laid over the project's. */
const UNREADABLE_TSCONFIG = /^(.*\.json\(\d+,\d+\): error TS1\d{3}|.*error TS(5083|6053)):/;
const SOURCE_MAP = /(?<=\/\/# sourceMappingURL=data:application\/json;base64,).+/;

/** TypeScript 7, which has a `tsc` but no stable API. One run emits many files, which are kept. */
export class NativeCompiler implements Compiler {
  readonly #scripts = new Map<string, string>();
  /** Each file's first syntax error, which matters only if the file is imported. */
  readonly #problems = new Map<string, string>();
  /** Keyed by importer and specifier. */
  readonly #imports = new Map<string, string>();

  constructor(
    private readonly tsc: string,
    private readonly tsconfig: string | undefined,
  ) {}

  compile(file: string): string {
    if (!this.#scripts.has(file)) this.#build(file);
    const problem = this.#problems.get(file);
    if (problem) throw new ConfigurationError(problem);
    return this.#scripts.get(file)!;
  }

  resolve(specifier: string, importer: string): string | undefined {
    this.compile(importer);
    return this.#imports.get(`${importer}\n${specifier}`);
  }

  #build(file: string): void {
    const folder = mkdtempSync(join(tmpdir(), 'typeorm-units-'));
    try {
      const places = { rootDir: parse(file).root, outDir: join(folder, 'out') };
      const lines = this.#run(file, folder, places);
      const unreadable = lines.find((line) => UNREADABLE_TSCONFIG.test(line));
      if (unreadable) throw new ConfigurationError(`tsconfig.json cannot be read: ${unreadable}`);
      for (const source of this.#readOutput(lines)) {
        const emitted = join(places.outDir, relative(places.rootDir, source)).replace(
          /tsx?$/,
          'js',
        );
        if (formatOf(source) !== formatOf(file) || !existsSync(emitted)) continue;
        this.#scripts.set(source, withSource(emitted, source));
      }
      if (this.#scripts.has(file)) return;
      const why = lines.find((line) => /error/i.test(line)) ?? lines[0];
      throw new ConfigurationError(`tsc could not compile ${relative('.', file)}: ${why}`);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  #run(file: string, folder: string, places: object): string[] {
    const base = this.tsconfig ? {} : DEFAULT_OPTIONS;
    const compilerOptions = { ...base, ...emitOptions(formatOf(file)), ...places };
    // Globs name their files one by one, so a new one brings its neighbours along.
    const neighbours =
      this.#scripts.size > 0 ? readdirSync(dirname(file)).filter(isTypeScript) : [];
    const files = [file, ...neighbours.map((name) => join(dirname(file), name))];
    const project = { extends: this.tsconfig, compilerOptions, files };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(project));
    const flags = ['-p', folder, '--explainFiles', '--pretty', 'false', '--locale', 'en'];
    const { stdout, stderr } = spawnSync(process.execPath, [this.tsc, ...flags], {
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
    return (stderr + stdout).split(/\r?\n/);
  }

  /** After the errors come the program's files, and under each the imports that lead to it. */
  #readOutput(lines: readonly string[]): string[] {
    const files: string[] = [];
    for (const text of lines) {
      const [, faulty, line, message] = PROBLEM.exec(text) ?? [];
      const [, , specifier, importer] = IMPORTED.exec(text) ?? [];
      if (faulty) {
        const first = this.#problems.get(resolve(faulty));
        this.#problems.set(resolve(faulty), first ?? `${faulty}:${line}: ${message}`);
      } else if (importer && !isDependency(files.at(-1)!)) {
        this.#imports.set(`${resolve(importer)}\n${specifier}`, files.at(-1)!);
      } else if (/^\S/.test(text)) {
        files.push(resolve(text));
      }
    }
    return files.filter(isTypeScript);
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
