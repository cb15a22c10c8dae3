import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKOUT, pinned, type Folder } from './folder';

/** What the checkout lacks, in the newest versions that run on Node 20. */
const FETCHED = [
  'typescript-5.9@npm:typescript@5.9',
  'typescript-7@npm:typescript@7',
  'vitest@4',
  'koa@3',
  '@types/koa@3',
  'hono@4',
  'dataloader@2',
];
/** The package and TypeORM look for these beside themselves. */
const BORROWED = [
  'better-sqlite3',
  'pg',
  '@nestjs/common',
  '@nestjs/core',
  '@opentelemetry/api',
  'rxjs',
];

/** One install of the tarball and its neighbours, from which each project links what it asks for. */
export class Store {
  private constructor(readonly folder: Folder) {}

  static async install(folder: Folder, tarball: string): Promise<Store> {
    await folder.install(
      tarball,
      ...['typeorm', 'reflect-metadata', '@types/node'].map(pinned),
      ...FETCHED,
    );
    for (const name of BORROWED) folder.link(name);
    return new Store(folder);
  }

  /** Stands for `npm install`. A bare `typescript` is the newest, as it is for a reader. */
  provide(project: Folder, specs: readonly string[]): void {
    for (const spec of specs) {
      const [, name, version] = /^(.+?)(?:@([\d.]+))?$/.exec(spec)!;
      if (/\/typeorm-units-[\d.]+\.tgz$/.test(spec)) this.provide(project, ['typeorm-units']);
      else
        project.link(name!, name === 'typescript' ? this.typescript(version) : this.#find(name!));
    }
  }

  typescript(version = '7'): string {
    const isCheckouts = pinned('typescript').startsWith(`typescript@${version}.`);
    return isCheckouts
      ? join(CHECKOUT, 'node_modules/typescript')
      : this.#find(`typescript-${version}`);
  }

  #find(name: string): string {
    const paths = [this.folder.path, CHECKOUT].map((root) => join(root, 'node_modules', name));
    const path = paths.find((candidate) => existsSync(candidate));
    if (!path) throw new Error(`${name} is not installed. Add it to tools/package/store.ts.`);
    return path;
  }
}
