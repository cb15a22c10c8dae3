import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { german } from '../../examples/shop/german';

const SHOP = join(__dirname, '../../examples/shop');
const source = (readdirSync(SHOP, { recursive: true }) as string[])
  .filter((file) => /\.(ts|eta)$/.test(file) && file !== 'german.ts')
  .map((file) => readFileSync(join(SHOP, file), 'utf8'))
  .join('\n');

test("each of the shop's texts has a German one, and no German one is unused", () => {
  const texts = [...source.matchAll(/(?:\bt\(\s*|message: |\b\d{3}: )'([^']+)'/g)].map(
    ([, text]) => text,
  );
  expect(texts.length).toBeGreaterThan(50);
  expect(texts.filter((text) => !(text in german))).toEqual([]);
  expect(Object.keys(german).filter((text) => !source.includes(`'${text}'`))).toEqual([]);
});

test('a German text has the values of its English one', () => {
  const valuesOf = (text: string) => text.match(/{{.*?}}/g)?.sort();
  expect(Object.values(german).map(valuesOf)).toEqual(Object.keys(german).map(valuesOf));
});
