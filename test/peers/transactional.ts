import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as library from 'typeorm-transactional';
import { EXPECTED, runProgram } from '../integration/compat-program';

test('typeorm-transactional gives the results that typeorm-units/compat is held to', async () => {
  const { FIRST_URL, SECOND_URL } = process.env;
  assert.deepEqual(await runProgram(library, [FIRST_URL!, SECOND_URL!]), EXPECTED);
});
