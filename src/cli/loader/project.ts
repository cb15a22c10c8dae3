import { existsSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { projectCompiler, type Compiler } from './compiler';
import { isDependency, isTypeScript } from './source-files';

/** The user's sources. A project in plain JavaScript never loads a compiler. */
export class Project {
  #compiler: Compiler | undefined;

  constructor(private readonly configFile: string) {}

  compile(file: string): string {
    return this.#loaded().compile(file);
  }

  /** `undefined` leaves the import to Node. */
  resolve(specifier: string, importer: string): string | undefined {
    if (isDependency(importer)) return this.#twinOf(specifier);
    const found = isTypeScript(importer) ? this.#loaded().resolve(specifier, importer) : undefined;
    if (found) {
      // Where the compiler sees declarations, Node needs the script beside them.
      const script = found.replace(/\.d\.([cm]?)ts$/, '.$1js');
      return existsSync(script) ? script : undefined;
    }
    if (!specifier.startsWith('.')) return undefined;
    const named = resolve(dirname(importer), specifier);
    const source = named.replace(/\.([cm]?)js$/, '.$1ts');
    return !existsSync(named) && existsSync(source) ? source : undefined;
  }

  /** A glob finds both a source and the build beside it. The one in the config's language counts. */
  #twinOf(specifier: string): string | undefined {
    const file = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    if (!isAbsolute(file) || isDependency(file)) return undefined;
    const twin = file.replace(/\.([cm]?)[jt]s$/, isTypeScript(this.configFile) ? '.$1ts' : '.$1js');
    return twin !== file && existsSync(twin) ? twin : undefined;
  }

  #loaded(): Compiler {
    return (this.#compiler ??= projectCompiler(this.configFile));
  }
}
