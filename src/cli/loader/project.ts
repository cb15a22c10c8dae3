import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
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
    if (isDependency(importer)) return undefined;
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

  #loaded(): Compiler {
    return (this.#compiler ??= projectCompiler(this.configFile));
  }
}
