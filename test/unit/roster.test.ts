import { Roster } from '../../src/base/roster';

it('a roster holds what a Set would, in its order, however often it has started a new one', () => {
  const [roster, set] = [new Roster<number>(), new Set<number>()];
  for (let step = 0; step < 1000; step++) {
    for (const each of [roster, set]) each.add(step % 37);
    const leaving = (step * 7) % 41;
    expect(roster.delete(leaving)).toBe(set.delete(leaving));
    expect([roster.size, roster.has(3), [...roster]]).toEqual([set.size, set.has(3), [...set]]);
  }
});
