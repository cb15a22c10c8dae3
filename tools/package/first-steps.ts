/** What a newcomer does with the command, in a folder that has only the installed packages. */
import assert from 'node:assert/strict';
import { tool, type Folder } from './folder';

function command(app: Folder, ...args: string[]): Promise<string> {
  return app.run('npx', ['--no', '--', 'typeorm-units', ...args]);
}

async function migrateAndCheck(app: Folder, applied: number) {
  assert.match(
    await command(app, 'migration:generate'),
    /^main: wrote migrations.main.\d+-schema\.ts/,
  );
  assert.match(await command(app, 'migration:run'), /^main: applied 1 migration/);
  assert.match(await command(app, 'check'), new RegExp(`${applied} applied, 0 pending`));
}

/** The config is saved again as Windows would, and an entity comes to need decorator metadata. */
function edit(app: Folder) {
  app.write('ormconfig.ts', `\uFEFF${app.read('ormconfig.ts').replaceAll('\n', '\r\n')}`);
  app.write('base.json', {
    compilerOptions: { emitDecoratorMetadata: true, paths: { '@notes/*': ['./src/notes/*'] } },
  });
  app.write('tsconfig.json', { extends: './base.json', ...JSON.parse(app.read('tsconfig.json')) });
  app.write('src/notes/colour.ts', `export enum Colour { Red = 'red' }`);
  const note = app
    .read('src/notes/note.ts')
    .replace('text!: string;', '$& @Column({ default: Colour.Red }) colour!: Colour;');
  app.write('src/notes/note.ts', `import { Colour } from '@notes/colour.js';\n${note}`);
}

export async function takeFirstSteps(app: Folder) {
  await command(app, 'init');
  await migrateAndCheck(app, 1);
  assert.match(await app.run(tool('tsx'), ['src/notes/demo.ts']), /Saved: \[ 'first', 'second' \]/);
  await app.run('npx', ['--no', '--', 'tsc']);
  const compiled = await app.run(process.execPath, ['dist/src/notes/demo.js']);
  assert.match(compiled, /Saved: \[ 'first', 'second', 'first', 'second' \]/);

  edit(app);
  await migrateAndCheck(app, 2);

  app.write('migrations/main/broken.ts', '\nexport const broken = { a 1 };');
  await assert.rejects(command(app, 'check'), /broken\.ts:2: /);
}
