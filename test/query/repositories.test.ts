/** Generated calls of repositories on generated schemas, against plain TypeORM. */
import { CrudRepository } from 'typeorm-units';
import { createDatabase, KINDS } from '../support/databases';
import { loadingOptions, narrow, readByTypeorm } from './by-typeorm';
import { openOrderOf } from './open-order';
import { pictureOf } from './picture';
import { generateCall, type RepositoryCall } from './repository-calls';
import type { Outcome, Setting, Side } from './side';
import { explained, inWorld, seeds, shown } from './world';

const USUAL_RUNS = 4;
const [SHAPES, VARIANTS, CALLS] = [10, 2, 4];

const repositories = new WeakMap<Side, Map<string, any>>();

/** The same one for each call of a method, so that what it has compiled is used again. */
function repositoryFor(side: Side, { type, method }: RepositoryCall) {
  const known = repositories.get(side) ?? new Map();
  const isDerived = method.includes('By') && !['findById', 'findAllById'].includes(method);
  const key = `${type.name} ${isDerived && method}`;
  if (!known.has(key)) {
    const base = CrudRepository(side.classes.get(type)!, (isDerived ? [method] : []) as never);
    known.set(key, side.units!.repository(class extends (base as any) {}));
  }
  repositories.set(side, known);
  return known.get(key);
}

async function run(side: Side, call: RepositoryCall) {
  const answer = repositoryFor(side, call)[call.method](...call.args);
  const { gives } = call.meaning;
  if (gives === 'stream') {
    const entities: unknown[] = [];
    for await (const entity of answer) entities.push(entity);
    return { entities };
  }
  const result = await answer;
  if (gives === 'page') return { entities: result.items, total: result.total };
  if (gives === 'count') return { entities: [], total: result };
  return { entities: gives === 'list' ? result : result === null ? [] : [result] };
}

/** A narrowed entity has fewer properties, and perhaps no embedded, when its listeners run. */
const heard = ({ loads }: Outcome) =>
  loads
    .filter((load) => !load.includes('Embedded'))
    .map((load) => load.replace(/ \S*$/, ''))
    .sort();

/** `make` gives new objects each time, since TypeORM changes the operators that it is given. */
async function compare([plain, ...units]: Side[], setting: Setting, make: () => RepositoryCall) {
  const { type, meaning } = make();
  const target = plain.classes.get(type)!;
  const expected = await plain.observe(setting, (manager) =>
    readByTypeorm(manager, target, type, meaning),
  );
  const outcomes: Outcome[] = [];
  for (const unit of units) outcomes.push(await unit.observe(setting, () => run(unit, make())));
  // What TypeORM cannot read has nothing to be compared with.
  if (expected.error) return undefined;

  if (meaning.relations || meaning.select)
    for (const entity of expected.result.entities) narrow(type, entity, meaning.select);
  const { arrange } = await openOrderOf(plain.source, target, loadingOptions(type, meaning));
  for (const actual of outcomes) {
    if (actual.error) throw actual.error;
    expect(actual.result.total).toBe(expected.result.total);
    // Relations come in the order in which the entity declares them, not in that of the options.
    const [ours, theirs] = [actual, expected].map(({ result }) =>
      pictureOf(result.entities, arrange, 'sorted'),
    );
    expect(ours).toEqual(theirs);
    expect(heard(actual)).toEqual(heard(expected));
  }
  const [compiled, built] = outcomes;
  expect(pictureOf(compiled.result.entities, arrange)).toEqual(
    pictureOf(built.result.entities, arrange),
  );
  return compiled;
}

describe.each(KINDS)("on %s, a repository's finders", (kind) => {
  const runs = seeds(USUAL_RUNS);

  it(
    'give the entities that plain TypeORM does, mostly without building SQL',
    async () => {
      const database = await createDatabase(kind);
      const tally = { calls: 0, compared: 0, withEntities: 0, compiled: 0 };
      for (const seed of runs) {
        await inWorld(database, seed, async (model, sides) => {
          for (let shape = 0; shape < SHAPES; shape++) {
            for (let call = 0; call < VARIANTS * CALLS; call++) {
              const make = () =>
                generateCall(model, `calls ${seed} ${shape}`, call % VARIANTS, call);
              const setting = call % 3 === 0 ? 'no transaction' : 'runInTransaction()';
              const outcome = await compare(sides, setting, make).catch((error) => {
                const { type, method, args } = make();
                throw explained(error, `${type.name}.${method}, ${setting}: ${shown(args)}`);
              });
              tally.calls++;
              if (!outcome) continue;
              tally.compared++;
              if (outcome.result.entities.length > 0) tally.withEntities++;
              if (!outcome.hasBuilt) tally.compiled++;
            }
          }
        });
      }
      if (process.env.QUERY_RUNS) console.log(kind, tally);
      // A few schemas may all be of a kind that is never compiled.
      if (runs.length < USUAL_RUNS) return;
      expect(tally.compared / tally.calls).toBeGreaterThan(0.9);
      expect(tally.withEntities / tally.compared).toBeGreaterThan(0.35);
      expect(tally.compiled / tally.compared).toBeGreaterThan(0.4);
    },
    runs.length * 30_000,
  );
});
