import type { DataSourceOptions } from 'typeorm';
import { importClassesFromDirectories } from 'typeorm/util/DirectoryExportedClassesLoader';
import { SILENT } from '../dialect/query-log';

type List = 'entities' | 'subscribers' | 'migrations';

export function globsOf(options: DataSourceOptions, list: List): string[] {
  return Object.values<unknown>(options[list] ?? []).filter((entry) => typeof entry === 'string');
}

/** A sentence for each glob that leads to nothing, of which TypeORM says nothing. */
export async function missesOf(options: DataSourceOptions, list: List): Promise<string[]> {
  const misses: string[] = [];
  for (const glob of globsOf(options, list)) {
    if ((await importClassesFromDirectories(SILENT, [glob])).length > 0) continue;
    misses.push(`the ${list} glob '${glob}' matches no file that exports a class`);
  }
  return misses;
}

/** Each migration once, though a glob finds it as a source, as its build and through an index. */
export async function withMigrationClasses(options: DataSourceOptions): Promise<DataSourceOptions> {
  const listed = Object.values(options.migrations ?? []).filter((m) => typeof m !== 'string');
  const found = await importClassesFromDirectories(SILENT, globsOf(options, 'migrations'));
  return { ...options, migrations: [...new Set([...listed, ...found])] };
}
