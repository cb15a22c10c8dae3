import fc from 'fast-check';
import { runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { useNotes } from '../support/notes';
import { nextTurn } from '../support/timing';

/**
 * A step writes a row, fails a statement, throws, makes a call, or runs calls in parallel. Parallel
 * calls are all awaited and are of kinds whose outcome does not depend on how they interleave.
 */
function programs() {
  const unit = fc.constantFrom('a', 'b');
  const write = fc.record({ type: fc.constant('write'), unit });
  const bad = fc.record({ type: fc.constant('bad'), unit, caught: fc.boolean() });
  const raise = fc.constant({ type: 'throw' });
  const joining = ['REQUIRED', 'NESTED', 'NESTED', 'SUPPORTS', 'MANDATORY', 'NEVER'];
  const call = (propagations, step) =>
    fc.record({
      type: fc.constant('call'),
      propagation: fc.constantFrom(...propagations),
      caught: fc.boolean(),
      steps: fc.array(step, { minLength: 1, maxLength: 4 }),
    });
  const branch = fc.oneof(
    call(['NESTED'], fc.oneof(write, write, bad, raise, call(joining, fc.oneof(write, raise)))),
    call(['REQUIRED'], fc.oneof(write, write, write, raise)),
  );
  const parallel = fc.record({
    type: fc.constant('parallel'),
    branches: fc.array(branch, { minLength: 2, maxLength: 4 }),
  });
  const all = [...joining, 'REQUIRES_NEW', 'NOT_SUPPORTED'];
  const step = (depth) =>
    fc.oneof(
      { weight: 6, arbitrary: write },
      { weight: 1, arbitrary: bad },
      { weight: 1, arbitrary: raise },
      { weight: 2, arbitrary: parallel },
      ...(depth > 0 ? [{ weight: 6, arbitrary: call(all, step(depth - 1)) }] : []),
    );
  return call(['REQUIRED', 'REQUIRED', 'SUPPORTS'], step(3));
}

class Failure {
  constructor(readonly code: string) {}
}

/** The rules of docs/transactions.md, as a sequential interpreter. */
function predict(program, hasOneConnection) {
  const stored: string[] = [];
  const outcomes = {};

  function statement({ scope, suspended }, unit, row?) {
    for (let outer = scope; outer; outer = outer.parent) {
      if (outer.aborted) throw new Failure('TRANSACTION_ROLLED_BACK');
    }
    const isStuck = hasOneConnection && suspended.some((units) => units.has(unit));
    if (!isStuck) scope?.units.add(unit);
    if (row && !isStuck) return (scope?.rows ?? stored).push(`${unit}:${row}`);
    if (scope) scope.aborted = scope.doomed = true;
    throw new Failure(isStuck ? 'WAIT_TIMEOUT' : 'QueryFailedError');
  }

  function call({ propagation, steps }, path, { scope, suspended }) {
    const body = (context) => steps.forEach((step, n) => run(step, `${path}.${n}`, context));
    const own = (parent, suspended) => {
      const inner = { parent, rows: [], units: parent?.units ?? new Set(), doomed: false };
      body({ scope: inner, suspended });
      if (inner.doomed) throw new Failure('TRANSACTION_ROLLED_BACK');
      (parent?.rows ?? stored).push(...inner.rows);
    };
    const aside = scope ? [...suspended, scope.units] : suspended;
    if (propagation === (scope ? 'NEVER' : 'MANDATORY')) throw new Failure('TRANSACTION_STATE');
    if (propagation === 'REQUIRES_NEW') return own(undefined, aside);
    if (propagation === 'NESTED') return own(scope, suspended);
    if (propagation === 'NOT_SUPPORTED') return body({ suspended: aside });
    if (!scope) return propagation === 'REQUIRED' ? own(undefined, aside) : body({ suspended });
    try {
      body({ scope, suspended });
    } catch (failure) {
      scope.doomed = true;
      throw failure;
    }
  }

  function run(step, path, context) {
    if (step.type === 'write') return statement(context, step.unit, path);
    if (step.type === 'throw') throw new Failure('thrown');
    if (step.type === 'parallel') {
      if (!mayRunInParallel(context)) return;
      return step.branches.forEach((b, n) => run({ ...b, caught: true }, `${path}.${n}`, context));
    }
    try {
      if (step.type === 'bad') statement(context, step.unit);
      else call(step, path, context);
      outcomes[path] = 'resolved';
    } catch (failure) {
      outcomes[path] = (failure as Failure).code;
      if (!step.caught) throw failure;
    }
  }

  // Otherwise one branch could abort its siblings, at a moment that no model can know.
  function mayRunInParallel({ scope, suspended }) {
    return scope && !(hasOneConnection && suspended.some((units) => units.size > 0));
  }

  run({ ...program, caught: true }, 'r', { suspended: [] });
  return { stored: stored.sort(), outcomes };
}

jest.setTimeout(180_000);

describe.each(KINDS)('call trees on %s', (kind) => {
  const { open } = useNotes(kind);

  it("give the rows and the callers' outcomes that a model predicts", async () => {
    const { units, add } = await open({ unit: { poolSize: 20 } });
    const seen = new Set();

    const property = fc.asyncProperty(programs(), async (program) => {
      const expected = predict(program, kind === 'sqlite');
      const outcomes = {};
      async function run(step, path) {
        if (step.type === 'write') return add(path, units.manager(step.unit));
        if (step.type === 'throw') throw new Failure('thrown');
        if (step.type === 'parallel') {
          if (!(`${path}.0` in expected.outcomes)) return;
          seen.add('parallel');
          return Promise.all(
            step.branches.map((b, n) => run({ ...b, caught: true }, `${path}.${n}`)),
          );
        }
        const body = async () => {
          for (const [n, inner] of step.steps.entries()) {
            await run(inner, `${path}.${n}`);
            if (n % 2) await nextTurn();
          }
        };
        try {
          if (step.type === 'bad') await units.manager(step.unit).query('SELECT * FROM missing');
          else await runInTransaction(body, { propagation: step.propagation });
          outcomes[path] = 'resolved';
        } catch (error: any) {
          outcomes[path] = error.name === 'QueryFailedError' ? error.name : error.code;
          if (!step.caught) throw error;
        }
      }
      await run({ ...program, caught: true }, 'r');

      const stored: string[] = [];
      for (const unit of ['a', 'b']) {
        const rows = await units.manager(unit).query('SELECT id FROM note');
        stored.push(...rows.map(({ id }) => `${unit}:${id}`));
        await units.manager(unit).query('DELETE FROM note');
      }
      expect({ stored: stored.sort(), outcomes }).toEqual(expected);
      Object.values(outcomes).forEach((outcome) => seen.add(outcome));
    });

    await fc.assert(property, { seed: 20261220, numRuns: Number(process.env.MODEL_RUNS ?? 400) });
    const common = [
      'parallel',
      'resolved',
      'thrown',
      'QueryFailedError',
      'TRANSACTION_ROLLED_BACK',
    ];
    expect([...seen]).toEqual(expect.arrayContaining([...common, 'TRANSACTION_STATE']));
  });
});
