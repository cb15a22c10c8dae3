import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { transformSync } from '@swc/core';
import ts from 'typescript';
import { temporaryFolder } from '../support/databases';

const root = join(__dirname, '../..');
const program = join(__dirname, 'fixtures/program.ts');
const source = readFileSync(program, 'utf8');
const expected = [1, [{ id: 1, plate: 'a' }], { id: 2, plate: 'b' }, 2, 1];

function tsconfig(files: string[], compilerOptions: object) {
  const file = join(temporaryFolder(), 'tsconfig.json');
  const config = {
    extends: join(root, 'tsconfig.json'),
    include: [join(root, 'src/index.ts'), ...files],
  };
  const typeRoots = [join(root, 'node_modules/@types')];
  writeFileSync(
    file,
    JSON.stringify({ ...config, compilerOptions: { typeRoots, ...compilerOptions } }),
  );
  return file;
}

const node = (...args: string[]) =>
  promisify(execFile)(process.execPath, args, { cwd: root, timeout: 110_000 }).then(
    ({ stdout }) => stdout,
    ({ stdout, stderr }) => `Failed:\n${stdout}${stderr}`,
  );

function run(code: string) {
  const exports: any = {};
  new Function('require', 'exports', code)(require, exports);
  return exports.run();
}

it('has types that accept and refuse the marked forms', async () => {
  const project = tsconfig([join(__dirname, 'fixtures/types.ts'), program], {});
  expect(await node(require.resolve('typescript/bin/tsc'), '-p', project)).toBe('');
}, 120_000);

describe.each([true, false])('with useDefineForClassFields %s', (useDefineForClassFields) => {
  it('works compiled by tsc', async () => {
    const compilerOptions = {
      ...{ target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.CommonJS },
      ...{ experimentalDecorators: true, emitDecoratorMetadata: true, useDefineForClassFields },
    };
    expect(await run(ts.transpileModule(source, { compilerOptions }).outputText)).toEqual(expected);
  });

  it('works compiled by swc', async () => {
    const { code } = transformSync(source, {
      module: { type: 'commonjs' },
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: { legacyDecorator: true, useDefineForClassFields },
      },
    });
    expect(await run(code)).toEqual(expected);
  });

  it('works run by tsx', async () => {
    const project = tsconfig([program, join(root, 'src')], { useDefineForClassFields });
    const main = join(dirname(project), 'main.cjs');
    const print = '(all) => console.log(JSON.stringify(all))';
    writeFileSync(main, `require(${JSON.stringify(program)}).run().then(${print});`);
    const output = await node(require.resolve('tsx/cli'), '--tsconfig', project, main);
    expect(output.trim()).toBe(JSON.stringify(expected));
  });
});
