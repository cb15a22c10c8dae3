import fc from 'fast-check';
import { DataSource } from 'typeorm';
import { openUnits, type Units } from 'typeorm-units';
import { createDatabase, KINDS } from '../support/databases';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { ENTITIES, observe, programs, SUBSCRIBERS, TABLES } from './programs';

const RUNS = Number(process.env.DIFFERENTIAL_RUNS ?? 30);

describe.each(KINDS)('on %s, a program that uses only TypeORM', (kind) => {
  let sources: DataSource[];
  let units: Units;
  beforeAll(async () => {
    const open = async () => {
      const { options } = await createDatabase(kind);
      return new DataSource({ ...options, entities: ENTITIES, synchronize: true }).initialize();
    };
    sources = [await open(), await open()];
    units = await openUnits({ units: { main: sources[1] } });
  });
  afterAll(async () => {
    await units.close();
    for (const source of sources) await source.destroy();
  });

  // TypeORM 0.3.20 announces no query on SQLite, where a unit does.
  const isSilent = IS_TYPEORM_0_3 && kind === 'sqlite';
  const listeners = Object.keys(SUBSCRIBERS).filter(
    (name) => !(isSilent && name.startsWith('query')),
  );

  it.each(listeners)('sees no difference on a unit, with %s', async (heard) => {
    const check = fc.asyncProperty(programs, async (program) => {
      const logs: unknown[] = [];
      for (const source of sources) {
        for (const table of TABLES) await source.query(`DELETE FROM ${table}`);
        // MariaDB names the database in its errors.
        const log = await observe(source, SUBSCRIBERS[heard], program);
        logs.push(log.map((entry: any) => entry.replace(/test_\w+/g, 'test')));
      }
      expect(logs[1]).toEqual(logs[0]);
    });
    await fc.assert(check, { seed: 13, numRuns: RUNS, includeErrorInReport: true });
  });
});
