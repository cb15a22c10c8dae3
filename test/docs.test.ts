import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';

const root = join(__dirname, '..');
const manual = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const pages = ['README.md', 'CONTRIBUTING.md', ...manual.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(join(root, page), 'utf8');
const prose = (page) => read(page).replace(/^```[^]*?^```/gm, '');

/** What the README leaves to its reader. */
const ENTITIES = {
  file: join(root, 'entities.ts'),
  code: `export declare class Order { id: number; customer: string; total: number }
    export declare class Entry { id: number; orderId: number; amount: number }`,
};

it('compiles every block of TypeScript in the README and the manual', () => {
  const blocks = new Map<string, string>();
  for (const page of pages) {
    const text = read(page);
    for (const { 1: code, index } of text.matchAll(/^```ts\n([^]*?)^```/gm)) {
      // Padded, so that an error names the line of the page.
      const padding = '\n'.repeat(text.slice(0, index).split('\n').length);
      blocks.set(join(root, `${page}.${blocks.size}.mts`), `${padding}${code}export {};`);
    }
  }
  expect(blocks.size).toBeGreaterThan(pages.length);

  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (file) =>
    file === ENTITIES.file ? ENTITIES.code : (blocks.get(file) ?? ts.sys.readFile(file));
  host.fileExists = (file) => file === ENTITIES.file || ts.sys.fileExists(file);
  const program = ts.createProgram([...blocks.keys()], options, host);
  const errors = [...blocks.keys()].flatMap((file) => {
    const source = program.getSourceFile(file);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  });
  expect(ts.formatDiagnostics(errors, host)).toBe('');
}, 180_000);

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

it('lists every page in the README', () => {
  expect(manual.filter((name) => !read('README.md').includes(`(docs/${name})`))).toEqual([]);
});
