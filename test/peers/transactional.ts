import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as library from 'typeorm-transactional';
import { expectedHabits, runHabits } from '../integration/compat-habits';
import { EXPECTED, runProgram } from '../integration/compat-program';

test('typeorm-transactional gives the results that typeorm-units/compat is held to', async () => {
  const { FIRST_URL, SECOND_URL } = process.env;
  assert.deepEqual(await runProgram(library, [FIRST_URL!, SECOND_URL!]), EXPECTED);
});

test('it has the habits that compat is held to, on PostgreSQL', async () => {
  const { FIRST_URL, SECOND_URL } = process.env;
  const [main, other] = [FIRST_URL, SECOND_URL].map((url) => ({ type: 'postgres', url }));
  assert.deepEqual(await runHabits(library, [main, other], true), expectedHabits(false, true));
});

test('it has them on SQLite', async () => {
  const options = { type: 'better-sqlite3', database: ':memory:' };
  assert.deepEqual(await runHabits(library, [options, options], true), expectedHabits(true, true));
});
