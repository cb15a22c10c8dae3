/** Generated finds on generated schemas, each run on plain TypeORM and on a unit. */
import { inspect } from 'node:util';
import { createDatabase, KINDS } from '../support/databases';
import { generateFinds, type Find } from './finds';
import { expectSameOutcome, expectSameResult, isPaging, partsOf } from './same-outcome';
import type { Outcome, Side } from './side';
import { explained, inWorld, seeds, shown } from './world';

const USUAL_RUNS = 4;
const SHAPES = 16;

const pages = ({ statements }: Outcome) => statements.some(([sql]) => isPaging(sql));
const observe = (side: Side, find: Find) =>
  side.observe(find.setting, (manager) => find.run(manager, side.classes.get(find.type)!));
const failed = (find: Find) => (error: unknown) => {
  throw explained(
    error,
    `${find.type.name}.${find.method}, ${find.setting}: ${shown(find.argument())}`,
  );
};

class Comparison {
  readonly tally = {
    calls: 0,
    answered: 0,
    withEntities: 0,
    compiled: 0,
    unpaged: 0,
    withOtherTies: 0,
  };

  async ofShape(finds: Find[], [plain, unit, uncompiled]: Side[]) {
    const answered = new Map<Find, unknown>();
    for (const [call, find] of finds.entries()) {
      const expected = await observe(plain, find);
      await this.#compiled(find, plain, unit, expected).catch(failed(find));
      if (call % 5 === 0)
        await this.#uncompiled(find, plain, uncompiled, expected).catch(failed(find));
      if (call % 4 === 0 && !expected.error && !find.options().lock)
        answered.set(find, expected.result);
    }
    // Calls of one shape share what was compiled, also when they run at the same time.
    const again = async (find: Find, expected: unknown) => {
      const actual = await find.run(unit.source.manager, unit.classes.get(find.type)!);
      await expectSameResult(find, plain, actual, expected);
    };
    await Promise.all(
      [...answered].map(([find, result]) => again(find, result).catch(failed(find))),
    );
  }

  async #compiled(find: Find, plain: Side, unit: Side, expected: Outcome) {
    const { tally } = this;
    const actual = await observe(unit, find);
    if ((await expectSameOutcome(find, plain, actual, expected)) !== 'same') tally.withOtherTies++;
    tally.calls++;
    if (expected.error) return;
    tally.answered++;
    if (partsOf(find, expected.result)[0].length > 0) tally.withEntities++;
    if (!actual.hasBuilt) tally.compiled++;
    if (pages(expected) && !pages(actual)) tally.unpaged++;
  }

  async #uncompiled(find: Find, plain: Side, unit: Side, expected: Outcome) {
    const actual = await observe(unit, find);
    await expectSameOutcome(find, plain, actual, expected);
    expect(inspect(actual.statements)).toBe(inspect(expected.statements));
    expect(actual.hasBuilt).toBe(expected.hasBuilt);
  }
}

describe.each(KINDS)("on %s, a manager's finders", (kind) => {
  const runs = seeds(USUAL_RUNS);

  it(
    'give on a unit what they give on plain TypeORM, mostly without building SQL',
    async () => {
      const database = await createDatabase(kind);
      const comparison = new Comparison();
      for (const seed of runs) {
        await inWorld(database, seed, async (model, sides) => {
          for (let shape = 0; shape < SHAPES; shape++)
            await comparison.ofShape(generateFinds(`finds ${seed} ${shape}`, model), sides);
        });
      }
      const { tally } = comparison;
      if (process.env.QUERY_RUNS) console.log(kind, tally);
      // A few schemas may all be of a kind that is never compiled.
      if (runs.length < USUAL_RUNS) return;
      expect(tally.answered / tally.calls).toBeGreaterThan(0.6);
      expect(tally.withEntities / tally.answered).toBeGreaterThan(0.35);
      expect(tally.compiled / tally.answered).toBeGreaterThan(0.5);
      expect(tally.unpaged).toBeGreaterThan(0);
    },
    runs.length * 30_000,
  );
});
