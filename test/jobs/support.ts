import { openUnits, type Units, type UnitsConfig } from 'typeorm-units';
import { unitSetOf } from '../../src/application/units';
import type { Kind } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { eventually } from '../support/timing';

type Extras = Partial<Omit<UnitsConfig, 'units'>> & { unit?: object };

/** `useNotes`, and replicas that share its databases. */
export function useJobs(kindA: Kind, kindB?: Kind) {
  const notes = useNotes(kindA, kindB ?? 'sqlite');

  /** Empties the databases. The config has unit `b` only if it was given a kind. */
  async function config(extras?: Extras): Promise<UnitsConfig> {
    const both = await notes.config(extras);
    return kindB ? both : { ...both, units: { a: both.units.a } };
  }

  async function replica(config: UnitsConfig) {
    const errors: any[] = [];
    const units = await openUnits({ ...config, onError: (error) => errors.push(error) });
    const add = (id: string, unit = 'a') => units.manager(unit).insert(Note, { id });
    return { units, jobs: units.jobs, add, errors, config };
  }

  /** SQLite refuses while the code under test holds its lock. */
  const query = (sql: string, unit: 'a' | 'b' = 'a') =>
    eventually(() => notes.databases[unit].query(sql), 3000);

  async function rows(unit: 'a' | 'b' = 'a') {
    const all = await query('SELECT * FROM typeorm_units_jobs ORDER BY id', unit);
    const text = (value) => (Buffer.isBuffer(value) ? String(value) : value);
    return all.map((row): any =>
      Object.fromEntries(Object.entries(row).map(([key, value]) => [key, text(value)])),
    );
  }

  return {
    ...notes,
    config,
    replica,
    query,
    rows,
    open: async (extras?: Extras) => replica(await config(extras)),
    hasTable: (unit: 'a' | 'b' = 'a') =>
      notes.databases[unit].query('SELECT * FROM typeorm_units_jobs').then(
        () => true,
        (error) => (/exist|no such table/.test(error.message) ? false : Promise.reject(error)),
      ),
    drained: (unit: 'a' | 'b' = 'a') =>
      eventually(async () => expect(await rows(unit)).toEqual([])),
    /** As if every pause, delay and lease had run out. */
    expire: () => query('UPDATE typeorm_units_jobs SET run_at = 0 WHERE run_at IS NOT NULL'),
  };
}

/** Saves the wait for the next poll. */
export function poll(units: Units) {
  unitSetOf(units).jobs.resume();
}

export function until(check: () => unknown) {
  return eventually(async () => expect(await check()).toBeTruthy());
}
