/** What a newcomer does with the command, in a project that has only the installed packages. */
import assert from 'node:assert/strict';
import { posix } from 'node:path';
import type { Folder } from './folder';

interface Start {
  /** Makes what is there before `init`. */
  prepare(app: Folder): unknown;
  /** Where tsc then puts the demo. */
  readonly built: string;
}

const BASE = { target: 'ES2022', module: 'nodenext', strict: true, skipLibCheck: true };

export const STARTS = {
  'an empty folder': { prepare: () => {}, built: 'dist/src/notes/demo.js' },
  'a project with rootDir': {
    prepare(app) {
      const options = { ...BASE, experimentalDecorators: true, rootDir: 'app', outDir: 'dist' };
      app.write('tsconfig.json', { compilerOptions: options });
      app.write('app/main.ts', 'export {};');
    },
    built: 'dist/notes/demo.js',
  },
  // No types, no decorators and no outDir.
  'tsc --init': { prepare: (app) => app.bin('tsc', '--init'), built: 'src/notes/demo.js' },
} satisfies Record<string, Start>;

function command(app: Folder, ...args: string[]): Promise<string> {
  return app.bin('typeorm-units', ...args);
}

async function migrate(app: Folder) {
  assert.match(
    await command(app, 'migration:generate'),
    /^main: wrote .*migrations.main.\d+-schema\.ts/,
  );
  assert.match(await command(app, 'migration:run'), /^main: applied 1 migration/);
}

/** Does to the tsconfig what `init` has asked for, and no more. */
function meet(app: Folder, needs: readonly string[]) {
  for (const need of needs) {
    const [setting, key] = /^("\w+"): \w+/.exec(need)!;
    const rest = app.read('tsconfig.json').replace(new RegExp(`${key}: \\w+,`), '');
    app.write('tsconfig.json', rest.replace('"compilerOptions": {', `$& ${setting},`));
  }
}

/**
 * The config takes a glob and is saved again as Windows would, and an entity comes to need
 * decorator metadata.
 */
function edit(app: Folder, config: string, notes: string) {
  const glob = posix.join(posix.dirname(config), 'migrations/main/*.{ts,js}');
  const text = app.read(config).replace(/\bmigrations,/, `migrations: ['${glob}'],`);
  app.write(config, `\uFEFF${text.replaceAll('\n', '\r\n')}`);
  app.write('base.json', {
    compilerOptions: { emitDecoratorMetadata: true, paths: { '@notes/*': [`./${notes}/*`] } },
  });
  app.write('tsconfig.json', app.read('tsconfig.json').replace('{', '{ "extends": "./base.json",'));
  app.write(`${notes}/colour.ts`, `export enum Colour { Red = 'red' }`);
  const note = app
    .read(`${notes}/note.ts`)
    .replace('text!: string;', '$& @Column({ default: Colour.Red }) colour!: Colour;');
  app.write(`${notes}/note.ts`, `import { Colour } from '@notes/colour.js';\n${note}`);
}

export async function takeFirstSteps(app: Folder, start: Start) {
  await start.prepare(app);
  const { written, needs, next } = JSON.parse(await command(app, 'init', '--json')) as Record<
    'written' | 'needs' | 'next',
    string[]
  >;
  meet(app, needs);
  const [config, demo] = [written[0]!, next.at(-1)!.replace('npx tsx ', '')];
  await migrate(app);
  assert.match(await app.bin('tsx', demo), /Saved: \[ 'first', 'second' \]/);
  await app.bin('tsc');
  const compiled = await app.run(process.execPath, [start.built]);
  assert.match(compiled, /Saved: \[ 'first', 'second', 'first', 'second' \]/);

  edit(app, config, posix.dirname(demo));
  await migrate(app);

  const broken = posix.join(posix.dirname(config), 'migrations/main/broken.ts');
  app.write(broken, '\nexport const broken = { a 1 };');
  await assert.rejects(command(app, 'check'), /broken\.ts:2: /);
}
