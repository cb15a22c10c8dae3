import { useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const boom = new Error('boom');

describe('a migration that fails on sqlite', () => {
  const { open } = useNotes('sqlite');

  it('leaves foreign keys enforced', async () => {
    class Fails1700000000000 {
      up = () => Promise.reject(boom);
      down = this.up;
    }
    const { units, a } = await open({ unit: { migrations: [Fails1700000000000] } });
    expect(await failureOf(units.dataSource().runMigrations())).toBe(boom);
    expect(await a.query('PRAGMA foreign_keys')).toEqual([{ foreign_keys: 1 }]);
  });
});
