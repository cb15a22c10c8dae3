import { QueryFailedError, type Migration } from 'typeorm';
import { messageOf } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import { databaseOf } from '../../dialect/databases';
import { counted, onlyUnit, type Context, type Outcome, type UnitEntry } from '../command';
import { inspect, problemOf } from '../connect';
import { whileLocked } from '../migration-lock';
import { migrationStatus, type Migrations } from '../migrations';

interface Run {
  readonly unit: string;
  status: 'done' | 'failed' | 'skipped';
  /** What this run has stored. `null` if the database could not be asked after a failure. */
  applied: string[] | null;
}

const LEFT_OPEN = 'a migration started a transaction and did not end it, so that was rolled back';

/** Stops at the first unit that fails, because a later one may rely on it. */
export async function run(context: Context): Promise<Outcome> {
  const units: Run[] = [];
  const problems: string[] = [];
  for (const unit of context.chosen) {
    const result: Run = { unit: unit.name, status: 'skipped', applied: [] };
    units.push(result);
    if (problems.length > 0) continue;
    try {
      await whileLocked(context, unit, (migrations) => apply(context, unit, migrations, result));
      result.status = 'done';
    } catch (error) {
      result.status = 'failed';
      problems.push(problemOf(context, unit, error));
    }
  }
  return { data: { units }, lines: units.flatMap((unit) => describeRun(context, unit)), problems };
}

async function apply(
  context: Context,
  unit: UnitEntry,
  migrations: Migrations,
  result: Run,
): Promise<void> {
  const { pending } = await migrations.status();
  // A glob that misses, say from the wrong folder, would otherwise pass for being up to date.
  if (migrations.declared().length === 0)
    context.terminal.progress(`${unit.name}: found no migrations`);
  if (pending.length === 0) return;
  for (const migration of migrations.declared()) {
    const position = `${pending.indexOf(migration.name) + 1} of ${pending.length}`;
    const what = `${unit.name}: applying ${migration.name}, ${position}`;
    watch(context, unit, migrations, migration, 'up', what);
  }
  try {
    await migrations.executePendingMigrations();
    if (await migrations.rollBackLeftovers()) throw new Error(LEFT_OPEN);
    result.applied = pending;
  } catch (error) {
    // Only the database knows what has stayed.
    const after = await migrations
      .rollBackLeftovers()
      .then(() => migrations.status())
      .catch(ignore);
    result.applied = after ? pending.filter((name) => after.applied.includes(name)) : null;
    throw error;
  }
}

function describeRun({ flags }: Context, { unit, status, applied }: Run): string[] {
  if (status === 'skipped') return [`${unit}: skipped`];
  if (!applied) return [`${unit}: failed; migration:show tells what was applied`];
  const done = status === 'done' && applied.length === 0 ? 'up to date' : undefined;
  const count = counted(applied.length, 'migration');
  const summary = done ?? (flags.fake ? `marked ${count} as applied` : `applied ${count}`);
  const failed = status === 'failed' ? 'failed, and ' : '';
  return [`${unit}: ${failed}${summary}`, ...applied.map((name) => `  ${name}`)];
}

export async function revert(context: Context): Promise<Outcome> {
  const unit = onlyUnit(context, 'migration:revert');
  try {
    const reverted = await whileLocked(context, unit, (all) => undo(context, unit, all));
    const done = context.flags.fake ? `marked ${reverted} as not applied` : `reverted ${reverted}`;
    const line = `${unit.name}: ${reverted ? done : 'nothing to revert'}`;
    return { data: { unit: unit.name, reverted }, lines: [line], problems: [] };
  } catch (error) {
    return { data: { unit: unit.name }, lines: [], problems: [problemOf(context, unit, error)] };
  }
}

async function undo(
  context: Context,
  unit: UnitEntry,
  migrations: Migrations,
): Promise<string | null> {
  const last = (await migrations.status()).applied.at(-1);
  if (last === undefined) return null;
  const migration = migrations.declared().find(({ name }) => name === last);
  if (!migration)
    throw new Error(`the last migration, ${last}, is not among the unit's migrations`);
  watch(context, unit, migrations, migration, 'down', `${unit.name}: reverting ${last}`);
  // TypeORM heeds a migration's own `transaction` only on the way up.
  const { transaction } = migration.instance!;
  if (transaction !== undefined) migrations.transaction = transaction ? 'each' : 'none';
  // TypeORM does this after BEGIN, where SQLite ignores it: rebuilding a table would then cascade.
  await migrations.runner.beforeMigration();
  await migrations.undoLastMigration();
  if (await migrations.rollBackLeftovers()) throw new Error(LEFT_OPEN);
  return last;
}

/** Makes one step of a migration report its progress, and name itself if it fails. */
function watch(
  { terminal }: Context,
  { options }: UnitEntry,
  migrations: Migrations,
  migration: Migration,
  direction: 'up' | 'down',
  what: string,
): void {
  const { runner } = migrations;
  const { maintenance } = databaseOf(options);
  const { name, instance } = migration;
  const step = instance![direction]?.bind(instance);
  migrations.replace(migration, direction, async () => {
    terminal.progress(what);
    try {
      if (!step) throw new Error(`it has no method ${direction}()`);
      const work = (): Promise<unknown> => terminal.during(what, () => step(runner));
      await (maintenance.guardMigration?.(runner, work) ?? work());
    } catch (cause) {
      const statement = cause instanceof QueryFailedError ? `, in: ${cause.query}` : '';
      const isUndone = runner.isTransactionActive && maintenance.rollsBackDdl;
      const rest = isUndone ? '' : '. Its earlier statements may have taken effect';
      throw new Error(`${name} failed: ${messageOf(cause)}${statement}${rest}`, { cause });
    }
  });
}

export async function show(context: Context): Promise<Outcome> {
  const units: object[] = [];
  const lines: string[] = [];
  const problems: string[] = [];
  for (const unit of context.chosen) {
    try {
      const { applied, pending, unknown } = await inspect(context, unit, (source) =>
        migrationStatus(context, unit, source),
      );
      const note = (name: string): string => (unknown.includes(name) ? ' (not in the config)' : '');
      units.push({ unit: unit.name, applied, pending, unknown });
      lines.push(
        `${unit.name}: ${applied.length} applied, ${pending.length} pending`,
        ...applied.map((name) => `  [x] ${name}${note(name)}`),
        ...pending.map((name) => `  [ ] ${name}`),
      );
    } catch (error) {
      problems.push(problemOf(context, unit, error));
    }
  }
  return { data: { units }, lines, problems };
}
