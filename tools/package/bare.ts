/** Checks in a folder that has the package, its required peers and nothing else. */
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { FOLLOWED } from './pages';
import type { Folder } from './folder';

interface Manifest {
  exports: Record<string, unknown>;
  peerDependenciesMeta: Record<string, { optional?: boolean }>;
}

function manifestIn(folder: Folder): Manifest {
  return JSON.parse(folder.read('node_modules/typeorm-units/package.json')) as Manifest;
}

export async function importWithoutPeers(bare: Folder) {
  const optional = Object.keys(manifestIn(bare).peerDependenciesMeta);
  const absent = [
    ...optional,
    'pg',
    'better-sqlite3',
    'class-validator',
    '@nestjs',
    '@opentelemetry',
  ];
  assert.deepEqual(
    absent.filter((name) => bare.has(`node_modules/${name}`)),
    [],
  );
  bare.write(
    'load.mjs',
    `import assert from 'node:assert/strict';
     import { createRequire } from 'node:module';
     import * as imported from 'typeorm-units';
     const required = createRequire(import.meta.url)('typeorm-units');
     // Two copies would mean two transaction contexts.
     for (const name of Object.keys(required)) assert.equal(imported[name], required[name], name);
     console.log(await imported.runInTransaction(() => 'ran'));`,
  );
  assert.equal(await bare.run(process.execPath, ['load.mjs']), 'ran\n');
}

export function checkShippedLinks(bare: Folder) {
  const shipped = bare.child('node_modules/typeorm-units');
  const broken = FOLLOWED.flatMap((page) =>
    [...shipped.read(page).matchAll(/\]\((?!https?:)([^)#]+)/g)]
      .filter(([, file]) => !shipped.has(posix.join(posix.dirname(page), file!)))
      .map(([, file]) => `${page}: ${file}`),
  );
  assert.deepEqual(broken, []);
}

/** The main entry's types, with every declaration file checked. */
export function compileMainTypes(bare: Folder, tsc: string) {
  return compileTypes(bare, tsc, ['typeorm-units']);
}

/** Every entry's types, in a folder that has the optional peers. */
export function compileAllTypes(folder: Folder, tsc: string) {
  const entries = Object.keys(manifestIn(folder).exports).filter((key) => !key.endsWith('.json'));
  return compileTypes(
    folder,
    tsc,
    entries.map((key) => `typeorm-units${key.slice(1)}`),
  );
}

async function compileTypes(parent: Folder, tsc: string, entries: string[]) {
  const source = [
    ...entries.map((entry, index) => `export * as entry${index} from '${entry}';`),
    `import { runInTransaction } from 'typeorm-units';`,
    `// @ts-expect-error: it would compile if the types had decayed to any`,
    `export const wrong: Promise<string> = runInTransaction(async () => 1);`,
  ].join('\n');
  const folder = parent.child(`types-${randomUUID()}`);
  const files = ['required.cts', 'imported.mts'];
  for (const file of files) folder.write(file, source);
  const options = { target: 'ES2022', module: 'nodenext', types: ['node'], strict: true };
  folder.write('tsconfig.json', {
    compilerOptions: { ...options, skipLibCheck: false, skipDefaultLibCheck: true, noEmit: true },
    files,
  });
  await folder.run(process.execPath, [tsc]);
}
