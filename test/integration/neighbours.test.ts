import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { DataSource } from 'typeorm';
import * as main from 'typeorm-units';
import * as compat from 'typeorm-units/compat';

it("keeps each error's name, and instanceof across copies, in a minified bundle", () => {
  const { outputFiles } = buildSync({
    stdin: {
      contents: `export * from './index'; export { TransactionalError } from './integration/compat';`,
      resolveDir: join(__dirname, '../../src'),
    },
    bundle: true,
    minify: true,
    platform: 'node',
    packages: 'external',
    write: false,
  });
  const minified = { exports: {} as any };
  new Function('module', 'require', '__dirname', outputFiles[0].text)(minified, require, __dirname);

  const errors = Object.entries<any>({ ...compat, ...main }).filter(
    ([key]) => /Error$/.test(key) && /^[A-Z]/.test(key),
  );
  expect(errors.length).toBeGreaterThan(15);
  for (const [name, type] of errors) {
    const [ours, theirs] = [type, minified.exports[name]].map((one) =>
      Object.create(one.prototype),
    );
    expect(theirs.name).toBe(name);
    expect([theirs instanceof type, ours instanceof minified.exports[name]]).toEqual([true, true]);
  }
  const { ScopeError } = minified.exports;
  expect(new ScopeError('') instanceof main.WaitTimeoutError).toBe(false);
  class Own extends ScopeError {}
  expect(new (Own as any)('').name).toBe('Own');
});

it('warns of a createQueryRunner that was replaced before the unit opened', async () => {
  const emit = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const dataSource = new DataSource({ type: 'better-sqlite3', database: ':memory:' });
  const runner = (await dataSource.initialize()).createQueryRunner();
  jest.spyOn(DataSource.prototype, 'createQueryRunner').mockReturnValue(runner);
  try {
    await (await main.openUnits({ units: { a: dataSource } })).close();
    expect(emit.mock.calls).toEqual([
      [expect.stringMatching(/openSandbox/), { code: 'TYPEORM_UNITS_REPLACED_RUNNER' }],
    ]);
  } finally {
    jest.restoreAllMocks();
    await dataSource.destroy();
  }
});
