import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export type ModuleFormat = 'commonjs' | 'module';

export function isTypeScript(file: string): boolean {
  return /(?<!\.d)\.([cm]?ts|tsx)$/.test(file);
}

export function isDependency(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

/** As Node decides it: by the extension, and else by the nearest package.json. */
export function formatOf(file: string): ModuleFormat {
  if (/\.m[jt]s$/.test(file)) return 'module';
  if (/\.c[jt]s$/.test(file)) return 'commonjs';
  const manifest = findUp(dirname(file), 'package.json');
  if (!manifest) return 'commonjs';
  // Unlike `toString()`, the decoder drops a byte-order mark.
  const { type } = JSON.parse(new TextDecoder().decode(readFileSync(manifest))) as {
    type?: string;
  };
  return type === 'module' ? 'module' : 'commonjs';
}

export function findUp(folder: string, name: string): string | undefined {
  const file = join(folder, name);
  if (existsSync(file)) return file;
  return dirname(folder) === folder ? undefined : findUp(dirname(folder), name);
}
