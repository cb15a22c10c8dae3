import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { format } from 'node:util';
import * as library from 'typeorm-units';
import ts from 'typescript';
import { FOLLOWED, RECIPES } from '../tools/package/pages';

const root = join(__dirname, '..');
const manual = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const reference = ['CONTRIBUTING.md', ...manual.map((name) => `docs/${name}`)].filter(
  (page) => !FOLLOWED.includes(page),
);
const pages = [...reference, ...FOLLOWED];
const read = (page) => readFileSync(join(root, page), 'utf8');
const prose = (page) => read(page).replace(/^```[^]*?^```/gm, '');

/** Its files can be imported on every page. */
const SHARED = 'docs/examples.md';

/** A block that begins with `// name.ts` is a file, which the other blocks of its page may import. */
const blocks = reference.flatMap((page) =>
  [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].map(({ 1: code, index, input }) => {
    const line = input.slice(0, index).split('\n').length;
    const name = /^\/\/ ([\w./-]+\.ts)\b/.exec(code)?.[1];
    const prints = [...code.matchAll(/\/\/ → (.*)/g)].map(([, text]) => text);
    return { page, line, code, name, prints };
  }),
);

function importedBy({ page, name = '' }, specifier) {
  const wanted = join(dirname(name), specifier).replace(/(\.[jt]s)?$/, '.ts');
  const on = (where) => blocks.findLast((block) => block.page === where && block.name === wanted);
  return specifier.startsWith('.') ? (on(page) ?? on(SHARED)) : undefined;
}

// `npm run check:package` compiles and runs those of the other pages.
it('compiles every block of TypeScript in the reference pages', () => {
  expect(blocks.length).toBeGreaterThan(pages.length);
  const fileOf = ({ page, line }) => join(root, `${page}.${line}.mts`);
  const files = new Map(blocks.map((block) => [fileOf(block), block]));

  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => {
    const block = files.get(file);
    if (!block) return ts.sys.readFile(file);
    const code = block.code.replace(/(?<=from ')[^']+/g, (specifier) => {
      const imported = importedBy(block, specifier);
      return imported ? fileOf(imported).replace(/mts$/, 'mjs') : specifier;
    });
    // Padded, so that an error names the line of the page.
    return `${'\n'.repeat(block.line)}${code}export {};`;
  };
  host.fileExists = (file) => files.has(file) || ts.sys.fileExists(file);
  const program = ts.createProgram([...files.keys()], options, host);
  const errors = [...files.keys()].flatMap((file) => {
    const source = program.getSourceFile(file);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  });
  expect(ts.formatDiagnostics(errors, host)).toBe('');
}, 180_000);

/** Runs a block and the files that it imports, closes what they have opened, and gives their output. */
async function run(example) {
  const printed = [];
  const opened = [];
  const console = { log: (...args) => printed.push(format(...args)) };
  const noted =
    (open) =>
    async (...args) => {
      const result = await open(...args);
      opened.push(result);
      return result;
    };
  const { openUnits, createContainer } = library;
  const watched = {
    ...library,
    openUnits: noted(openUnits),
    createContainer: noted(createContainer),
  };

  const modules = new Map();
  async function load(block) {
    if (modules.has(block)) return;
    modules.set(block, {});
    for (const [specifier] of block.code.matchAll(/(?<=from ')\.[^']+/g)) {
      await load(importedBy(block, specifier));
    }
    const compilerOptions = {
      module: 'commonjs',
      target: 'es2022',
      esModuleInterop: true,
      experimentalDecorators: true,
      // Only Nest needs it, so the other examples show that they work under tsx.
      emitDecoratorMetadata: block.code.includes('@nestjs/'),
    };
    const { outputText } = ts.transpileModule(block.code, { compilerOptions });
    const require = (id) =>
      id === 'typeorm-units'
        ? watched
        : (modules.get(importedBy(block, id)) ?? jest.requireActual(id));
    const AsyncFunction = load.constructor;
    await AsyncFunction(
      'exports',
      'require',
      'console',
      outputText,
    )(modules.get(block), require, console);
  }

  try {
    await load(example);
  } finally {
    for (const closable of opened) await closable.close();
  }
  return printed;
}

it.each(blocks.filter(({ prints }) => prints.length > 0))(
  'the example at $page:$line prints what its arrows say',
  async (example) => expect(await run(example)).toEqual(example.prints),
);

it('has no link to a missing file or heading', () => {
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, file, anchor]) => {
        const target = file ? join(root, dirname(page), file) : join(root, page);
        return (
          !existsSync(target) || (anchor && !anchorsOf(relative(root, target)).includes(anchor))
        );
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

it('lists every page in the README, and every recipe in their index', () => {
  expect(RECIPES.filter((page) => !read('docs/recipes.md').includes(`(${page.slice(5)})`))).toEqual(
    [],
  );
  expect(manual.filter((name) => !read('README.md').includes(`(docs/${name})`))).toEqual([]);
});
