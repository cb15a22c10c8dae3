import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { UsageError, type Context, type UnitEntry } from './command';
import { migrationNamesOf } from './connect';
import { globsOf } from './globs';
import { addToIndex, indexOf } from './migration-index';
import { migrationPath } from './migration-path';
import { migrationSource, type SchemaChange } from './migration-source';

export function titleOf({ argument }: Context, byDefault: string): string {
  const title = argument ?? byDefault;
  if (/^\p{L}[\p{L}\p{Nd} _-]*$/u.test(title)) return title;
  throw new UsageError(
    `A migration's name is a letter and then letters, digits, '-' or '_', not '${title}'. ` +
      `Give no path: the file goes where the unit's migrations are, or into the folder of --dir.`,
  );
}

/** Writes a migration that sorts after `earlier`, where the unit will find it. Gives its path. */
export async function writeMigration(
  context: Context,
  unit: UnitEntry,
  title: string,
  earlier: readonly string[],
  change: SchemaChange,
): Promise<string> {
  // One of them may come from a machine whose clock is ahead.
  const timestamp = Math.max(
    Date.now(),
    ...earlier.map((name) => Number(name.slice(-13)) + 1 || 0),
  );
  // Units that share a database share its list of applied migrations, which goes by name.
  const words = `${title} ${context.units.length > 1 ? unit.name : ''}`.match(/[\p{L}\p{Nd}]+/gu)!;
  const name = words.map((word) => word[0]!.toUpperCase() + word.slice(1)).join('') + timestamp;
  const stem = `${timestamp}-${words.join('-')}`;
  const index = indexOf(context, unit);
  const file = index ? join(dirname(index), `${stem}.ts`) : migrationPath(context, unit, stem);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, migrationSource(file, name, change), { flag: 'wx' });
  try {
    if (index) addToIndex(index, file);
    else await checkReach(context, unit, name, file);
  } catch (error) {
    rmSync(file);
    throw error;
  }
  return relative('.', file);
}

/** Asks TypeORM itself which units will run the new file. */
async function checkReach(
  context: Context,
  unit: UnitEntry,
  name: string,
  file: string,
): Promise<void> {
  const reaches = async (entry: UnitEntry): Promise<boolean> =>
    globsOf(entry.options, 'migrations').length > 0 &&
    (await migrationNamesOf(entry.options)).includes(name);
  const isChosenPlace = context.flags.dir !== undefined;
  if (!(await reaches(unit))) {
    const missed = `its migrations do not include ${relative('.', file)}`;
    if (!isChosenPlace) throw new Error(`${missed}. Choose the folder with --dir`);
    context.terminal.progress(`${unit.name}: ${missed} yet. Build it, or add it to the config.`);
  }
  if (isChosenPlace) return;
  for (const other of context.units) {
    if (other === unit || !(await reaches(other))) continue;
    throw new Error(
      `unit '${other.name}' would run the new migration too. Give each unit a folder of its own, ` +
        `or, if they share one schema, use --unit and --dir`,
    );
  }
}
