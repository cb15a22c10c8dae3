import { onlyUnit, type Context, type Outcome } from '../command';
import { migrationNamesOf, problemOf } from '../connect';
import { titleOf, writeMigration } from '../new-migration';

const NOTHING = { upQueries: [], downQueries: [] };

/** Connects to no database. */
export async function create(context: Context): Promise<Outcome> {
  const title = titleOf(context, 'migration');
  const unit = onlyUnit(context, 'migration:create');
  try {
    const earlier = await migrationNamesOf(unit.options);
    const file = await writeMigration(context, unit, title, earlier, NOTHING);
    return {
      data: { unit: unit.name, file },
      lines: [`${unit.name}: wrote ${file}`],
      problems: [],
    };
  } catch (error) {
    return { data: { unit: unit.name }, lines: [], problems: [problemOf(context, unit, error)] };
  }
}
