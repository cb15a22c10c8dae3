import type { QueryRunner } from 'typeorm';
import { overrideMethods } from '../base/override';
import { databaseOf } from '../dialect/databases';
import { currentFrame, runInFrame, type Frame } from '../transaction/context';
import { routeOf } from './lookup';
import { migrationRefusal } from './migration-refusal';
import type { Extension } from './seam';

type Step = (runner: QueryRunner) => Promise<unknown>;

/**
 * Runs each migration inside its runner's transaction. One that seeds through the data source's
 * repositories would otherwise wait for the connection, or the locks, that it holds itself.
 */
export const joinedMigrations: Extension = ({ unit }) => {
  const { maintenance } = databaseOf(unit.dataSource.options);
  const guarded = (step: Step): Step =>
    inside((runner) => maintenance.guardMigration?.(runner, () => step(runner)) ?? step(runner));
  const restorers = unit.dataSource.migrations.map((migration) =>
    overrideMethods(migration, {
      up: guarded(migration.up.bind(migration)),
      // JavaScript lets a migration do without it.
      ...(typeof migration.down === 'function' && {
        down: guarded(migration.down.bind(migration)),
      }),
    }),
  );
  return () => restorers.forEach((restore) => restore());
};

function inside(step: Step): Step {
  return async (runner) => {
    const [route, caller] = [routeOf(runner), currentFrame()];
    const refusal = route && (await migrationRefusal(route, runner));
    if (refusal) throw refusal;
    if (!route || caller.level) return step(runner);
    const frame: Frame = {
      ...caller,
      // A migration may commit and begin again, around a statement that no transaction allows.
      get level() {
        return route.own.frame?.level;
      },
    };
    return runInFrame(frame, () => step(runner));
  };
}
