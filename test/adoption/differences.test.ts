import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { openUnits } from 'typeorm-units';
import { createDatabase, type Kind, type TestDatabase } from '../support/databases';
import { DIFFERENCES, ENTITIES } from './differences';

const databases = new Map<Kind, TestDatabase>();
beforeAll(async () => {
  for (const kind of ['postgres', 'sqlite'] as const)
    databases.set(kind, await createDatabase(kind));
});

it('the docs list exactly the differences that are tested here', () => {
  const page = readFileSync(join(__dirname, '../../docs/existing-application.md'), 'utf8');
  const listed = [...page.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, title]) => title);
  expect(listed).toEqual(Object.keys(DIFFERENCES));
});

it.each(Object.keys(DIFFERENCES))('%s', async (title) => {
  const { kind = 'postgres', options, run, plain, unit } = DIFFERENCES[title];
  const database = databases.get(kind)!;
  const outcomes: unknown[] = [];
  for (const isUnit of [false, true]) {
    await database.reset();
    const all = { ...database.options, entities: ENTITIES, synchronize: true, ...options };
    const source = await new DataSource(all).initialize();
    const config = { units: { main: source }, waitTimeoutMs: 300, onError() {} };
    const units = isUnit ? await openUnits(config) : undefined;
    const told = await run(source, database).catch((error) => error.name);
    await units?.close();
    await source.destroy();
    const rows = await database.query('SELECT id FROM note ORDER BY id');
    outcomes.push([told, ...rows.map(({ id }) => id)]);
  }
  expect(outcomes).toEqual([plain, unit]);
});
