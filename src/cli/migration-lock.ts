import { WaitTimeoutError } from '../base/errors';
import { ignore } from '../base/maybe-promise';
import { jittered, sleep } from '../base/timers';
import { databaseOf } from '../dialect/databases';
import type { MigrationLock } from '../dialect/maintenance';
import type { Context, UnitEntry } from './command';
import { connect } from './connect';
import { Migrations } from './migrations';
import { DEFAULT_LOCK_TIMEOUT_S } from './usage';

const RETRY_MS = 250;

/** Runs `work` while no other process of this command migrates the unit's database. */
export async function whileLocked<T>(
  context: Context,
  unit: UnitEntry,
  work: (migrations: Migrations) => Promise<T>,
): Promise<T> {
  let migrations: Migrations | undefined;
  const open = async (): Promise<Migrations> => {
    if (migrations) return migrations;
    const dataSource = await connect(context, unit);
    return (migrations = new Migrations(
      context,
      unit,
      dataSource,
      dataSource.createQueryRunner('master'),
    ));
  };
  const runner = async (): Promise<Migrations['runner']> => (await open()).runner;
  const lock = await databaseOf(unit.options).maintenance.migrationLock?.(unit.options, runner);
  try {
    if (lock) await acquire(context, unit.name, lock);
    else context.terminal.progress(`${unit.name}: no lock on this database; run one at a time`);
    return await work(await open());
  } finally {
    // The outcome is known by now, and a connection that fails to close does not change it.
    await lock?.release().catch(ignore);
    await migrations?.runner.release().catch(ignore);
    await migrations?.source.destroy().catch(ignore);
  }
}

/** It polls: a statement that waited would hold a snapshot, and block `CREATE INDEX CONCURRENTLY`. */
async function acquire(context: Context, unit: string, lock: MigrationLock): Promise<void> {
  if (await lock.tryAcquire()) return;
  const seconds = Number(context.flags['lock-timeout'] ?? DEFAULT_LOCK_TIMEOUT_S);
  const deadline = performance.now() + seconds * 1000;
  const waiting = `${unit}: waiting for another process that is migrating`;
  context.terminal.progress(waiting);
  await context.terminal.during(waiting, async () => {
    while (performance.now() < deadline) {
      await sleep(jittered(RETRY_MS));
      if (await lock.tryAcquire()) return;
    }
    throw new WaitTimeoutError(
      `another process was still migrating after ${seconds} s. Try again, or raise --lock-timeout.`,
    );
  });
}
