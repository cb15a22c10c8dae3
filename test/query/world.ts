/** The generated databases that the differential tests run on. */
import { inspect } from 'node:util';
import { FindOperator } from 'typeorm';
import type { TestDatabase } from '../support/databases';
import { describeModel, generateModel, type Model } from './model';
import { Random } from './random';
import { insertRows } from './rows';
import { Side } from './side';

const FIRST_SEED = Number(process.env.QUERY_SEED ?? 1);

/** A schema each. `QUERY_SEED=7 QUERY_RUNS=1` repeats one. */
export const seeds = (usualRuns: number) =>
  Array.from({ length: Number(process.env.QUERY_RUNS ?? usualRuns) }, (_, n) => FIRST_SEED + n);

/** Gives `work` plain TypeORM, a unit, and a unit that compiles nothing, all over the same rows. */
export async function inWorld(
  database: TestDatabase,
  seed: number,
  work: (model: Model, sides: Side[]) => Promise<void>,
) {
  const random = new Random(`schema ${seed}`);
  const model = generateModel(random, database.kind);
  await database.reset();
  const sides: Side[] = [];
  try {
    const plain = await Side.open(database, model);
    sides.push(plain);
    await plain.source.synchronize();
    await insertRows(random, model, plain.source, plain.classes);
    for (const config of [{}, { compiledQueries: false }])
      sides.push(await Side.open(database, model, config));
    await work(model, sides);
  } catch (error) {
    throw explained(error, `QUERY_SEED=${seed}\n${describeModel(model)}`);
  } finally {
    for (const side of sides.reverse()) await side.close();
  }
}

/** Arguments on one line, for the report of a difference. */
export function shown(value: any): string {
  if (value instanceof FindOperator) return `${value.type}(${shown(value.child ?? value.value)})`;
  if (Array.isArray(value)) return `[${value.map(shown).join(', ')}]`;
  if (value?.constructor !== Object) return inspect(value);
  return `{ ${Object.entries(value)
    .map(([key, inner]) => `${key}: ${shown(inner)}`)
    .join(', ')} }`;
}

export function explained(error: any, context: string) {
  return new Error(`${context}\n\n${error.matcherResult ? error.message : error.stack}`);
}
