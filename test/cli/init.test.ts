import { project, type Files } from './project';

const DECORATORS = '"experimentalDecorators": true';
const tsconfig = (options: string, rest = '') => ({
  'tsconfig.json': `{ /* a "comment" */ "compilerOptions": { ${options} }, ${rest} }`,
});

// `npm run check:package` compiles and runs what init writes.
test.each<[string, Files, string, string[]]>([
  ['nothing', { 'tsconfig.json': '{}' }, 'ormconfig.ts', [DECORATORS]],
  [
    'a base with rootDir',
    {
      'tsconfig.json': '{ "extends": ["./config/base"] }',
      'config/base.json': `{ "compilerOptions": { ${DECORATORS}, "rootDir": "../app", } } // why`,
    },
    'app/ormconfig.ts',
    [],
  ],
  [
    'include',
    tsconfig(
      `${DECORATORS}, "paths": { "@/*": ["./*"] }`,
      '"include": ["env.d.ts", "lib/**/*.ts"]',
    ),
    'lib/ormconfig.ts',
    [],
  ],
  ['only sources in src', { ...tsconfig(DECORATORS), 'src/main.ts': '' }, 'src/ormconfig.ts', []],
  [
    'options that the starter cannot meet',
    tsconfig('"target": "ES6", "verbatimModuleSyntax": true', '"files": ["main.ts"]'),
    'ormconfig.ts',
    [DECORATORS, '"target"', '"verbatimModuleSyntax": false', '"include"'],
  ],
])('init keeps and heeds a tsconfig with %s', async (_, files, config, needs) => {
  const app = project(files);
  const result = await app.json('init');
  expect(result.written[0]).toBe(config);
  expect(result.needs).toEqual(needs.map((need) => expect.stringContaining(need)));
  expect(app.read('tsconfig.json')).toBe(files['tsconfig.json']);
});

test.each([
  ['src/notes/note.ts', 'already src/notes/note.ts'],
  ['src/data-source.ts', 'The command reads src/data-source.ts as it is'],
  ['tsconfig.json', 'tsconfig.json cannot be read: it is not JSON'],
])('init writes nothing at all beside a %s that is in its way', async (file, problem) => {
  const app = project({ [file]: 'mine' });
  expect(await app.json('init')).toMatchObject({
    code: 1,
    problems: [expect.stringContaining(problem)],
  });
  expect([app.list().length, app.read(file)]).toEqual([1, 'mine']);
});
