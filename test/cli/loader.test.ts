import { createDatabase } from '../support/databases';
import { install, M, project, tablesOf } from './project';

const BOM = '\uFEFF';
const UNITS = `{ units: { a: { type: 'better-sqlite3', database: 'é.db' } } }`;

function typedProject(type: string, configName: string) {
  return project({
    'package.json': JSON.stringify({ type }),
    'tsconfig.json': `${BOM}{ "extends": "./config/base.json", /* comment */ "include": ["src"], }`,
    'config/base.json': JSON.stringify({
      compilerOptions: {
        module: 'nodenext',
        emitDecoratorMetadata: true,
        experimentalDecorators: true,
        paths: { '@model/*': ['../src/model/*'] },
      },
    }),
    [configName]: `${BOM}import { Tag, type Code } from './src/model/index.js';
      const database: Code = 'a.db';
      export default { units: { a: { type: 'better-sqlite3', database,
        entities: [Tag, 'src/**/*.entity.ts'], migrations: ['migrations/*.ts'] } } };`.replaceAll(
      '\n',
      '\r\n',
    ),
    'src/global.d.ts': 'type Cents = number;',
    'src/model/index.ts': `export * from './types.js'; export { Tag } from './tag';`,
    'src/model/types.ts': `export enum Status { Open = 'open' } export const enum Rank { Low }
      export type Code = string;`,
    'src/model/tag.ts': `import { Entity, PrimaryColumn } from 'typeorm';
      @Entity() export class Tag { @PrimaryColumn() id!: number; }`,
    'src/order.entity.ts': `import { Column, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
      import { Code, Rank, Status, Tag } from '@model/index.js';
      const mistyped: number = 'is not checked';
      @Entity() export class Order {
        @PrimaryColumn() code!: Code;
        @Column() status!: Status;
        @Column({ default: Rank.Low }) rank!: Rank;
        @Column() total!: Cents;
        @ManyToOne(() => Tag) tag!: Tag;
      }`,
  });
}

test.each([
  ['commonjs', 'ormconfig.ts'],
  ['module', 'ormconfig.ts'],
  ['commonjs', 'ormconfig.mts'],
])(
  'in a %s project, %s loads entities whose columns have only TypeScript types',
  async (type, name) => {
    const app = typedProject(type, name);
    const result = await app.json('migration:generate');
    expect(result).toMatchObject({ code: 0, problems: [] });
    expect(app.read(result.units[0].file)).toContain(
      '"code" varchar PRIMARY KEY NOT NULL, "status" varchar NOT NULL, ' +
        '"rank" integer NOT NULL DEFAULT (0), "total" integer NOT NULL, "tagId" integer',
    );
  },
);

test('a config in UTF-16 is read if it is TypeScript, and refused by name if Node would misread it', async () => {
  const utf16 = (text: string) => Buffer.from(BOM + text, 'utf16le');
  const app = project({
    'wide.ts': utf16(`export default ${UNITS};`),
    'wide.cjs': utf16(`module.exports = ${UNITS};`),
    'latin.ts': Buffer.from(`\nexport default ${UNITS};`, 'latin1'),
  });
  const check = (name: string) => app.json('check', '--config', name);
  expect((await check('wide.ts')).units[0].missingFile).toMatch(/é\.db$/);
  expect((await check('wide.cjs')).problems).toEqual([expect.stringContaining('Save it as UTF-8')]);
  expect((await check('latin.ts')).problems).toEqual([
    expect.stringContaining('latin.ts:2 is not valid UTF-8'),
  ]);
});

test.each([
  [`\nexport default { password: 'hunter2' units: {} };`, `ormconfig.ts:2: ',' expected.`],
  [`type A = 1;\n\nthrow new Error('No vault');`, 'No vault (ormconfig.ts:3).'],
])('a mistake in the config is given with its line', async (text, message) => {
  expect((await project({ 'ormconfig.ts': text }).json('check')).problems).toEqual([
    `ormconfig.ts could not be loaded: ${message}`,
  ]);
});

test('without typescript a JavaScript config works, and a TypeScript one says what to install', async () => {
  const app = project(
    {
      'ormconfig.mjs': `export default Promise.resolve(${UNITS});`,
      'typed.ts': `export default ${UNITS};`,
    },
    install(['typeorm', 'reflect-metadata', 'better-sqlite3']),
  );
  expect(await app.json('check')).toMatchObject({ code: 0, config: 'ormconfig.mjs' });
  expect((await app.json('check', '-c', 'typed.ts')).problems).toEqual([
    expect.stringContaining('npm install --save-dev typescript'),
  ]);
});

test('a data-source.ts is found and read, and a migration that is built in place counts once', async () => {
  const body = (table: string) =>
    `class ${M(1)} { async up(runner) { await runner.query('CREATE TABLE ${table} (id)'); } }`;
  const db = await createDatabase('sqlite');
  const options = { ...db.options, migrations: ['src/migrations/*.{ts,js}'] };
  const app = project({
    'src/data-source.ts': `import { DataSource } from 'typeorm';
      export const AppDataSource = Promise.resolve(new DataSource(${JSON.stringify(options)}));`,
    'src/migrations/1.ts': `export ${body('fresh')}`,
    'src/migrations/1.js': `exports.M = ${body('stale')}`,
  });
  expect(await app.json('migration:run')).toMatchObject({
    units: [{ unit: 'default', applied: [M(1)] }],
  });
  expect(await tablesOf(db)).toEqual(['fresh', 'migrations']);
});
