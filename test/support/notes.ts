import { Column, Entity, PrimaryColumn } from 'typeorm';
import { openUnits, type UnitsConfig } from 'typeorm-units';
import { createDatabase, type Kind, type TestDatabase } from './databases';

@Entity('note')
export class Note {
  @PrimaryColumn('varchar') id!: string;
  @Column('int', { default: 0 }) count!: number;
}

type Extras = Partial<Omit<UnitsConfig, 'units'>> & { unit?: object };

/** Two units, `a` and `b`, each with an empty table of notes whenever `open` is called. */
export function useNotes(kindA: Kind, kindB: Kind = kindA) {
  const databases = {} as Record<'a' | 'b', TestDatabase>;
  beforeAll(async () => {
    databases.a = await createDatabase(kindA);
    databases.b = await createDatabase(kindB);
  });

  async function config({ unit, ...rest }: Extras = {}): Promise<UnitsConfig> {
    const units = {};
    for (const [name, database] of Object.entries(databases)) {
      await database.reset();
      await database.query(
        'CREATE TABLE note (id varchar(200) PRIMARY KEY, count int NOT NULL DEFAULT 0)',
      );
      units[name] = { ...database.options, entities: [Note], ...unit };
    }
    return { units, defaultUnit: 'a', ...rest };
  }

  async function open(extras?: Extras) {
    const errors: any[] = [];
    const units = await openUnits(await config({ onError: (e) => errors.push(e), ...extras }));
    const [a, b] = [units.manager('a'), units.manager('b')];
    const add = (id: string, manager = a) => manager.insert(Note, { id });
    return { units, a, b, add, errors };
  }

  /** The ids that another connection sees. */
  async function stored(unit: 'a' | 'b' = 'a') {
    return (await databases[unit].query('SELECT id FROM note')).map(({ id }) => id).sort();
  }

  return { databases, config, open, stored };
}
