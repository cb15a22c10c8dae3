import { afterCommit, runInTransaction } from 'typeorm-units';
import { nextTurn } from '../support/timing';

it("a hook's error becomes a process warning, although Jest has an Error of its own", async () => {
  const spy = jest.spyOn(process, 'emitWarning');
  await runInTransaction(() => afterCommit(() => Promise.reject(new RangeError('from the hook'))));
  await nextTurn();
  const given = spy.mock.calls.filter((_, index) => spy.mock.results[index].type === 'return');
  expect(given.map(([warning]) => String(warning))).toEqual([
    expect.stringContaining('from the hook'),
  ]);
  spy.mockRestore();
});
