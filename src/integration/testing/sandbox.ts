import type { Container } from '../../application/application';
import { Units, unitSetOf } from '../../application/units';
import { OutcomeUnknownError, TransactionStateError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import type { BeanType } from '../../container/bean-type';
import { NO_FRAME } from '../../transaction/context';
import type { Unit } from '../../unit/unit';
import { SandboxPool } from './sandbox-pool';

export interface Sandbox extends AsyncDisposable {
  /** Waits for running transactions, and undoes all that was written. May be called twice. */
  rollback(): Promise<void>;
  /**
   * Runs the jobs that are due, and those that they enqueue, and gives their number. It rejects with
   * the error of the first that fails. In a sandbox no job runs by itself.
   */
  runJobs(): Promise<number>;
}

/**
 * From now until `rollback()`, all work on these units, from whichever caller, runs inside one
 * transaction per unit that never commits. The code under test gets savepoints in its place.
 */
export async function openSandbox(target: Units | Container): Promise<Sandbox> {
  const units = target instanceof Units ? target : target.get(Units as unknown as BeanType<Units>);
  const { host, jobs } = unitSetOf(units);
  if (host.isSandboxed) {
    throw new TransactionStateError('These units are in a sandbox already. Roll that back first.');
  }
  host.isSandboxed = true;

  const entered: Pick<Sandbox, 'rollback'>[] = [];
  let ended: Promise<void> | undefined;
  const end = async (): Promise<void> => {
    const results = await Promise.allSettled(entered.map((sandbox) => sandbox.rollback()));
    host.isSandboxed = false;
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  };
  const rollback = (): Promise<void> => (ended ??= end());
  const runJobs = async (): Promise<number> => {
    if (!ended) return jobs.runDue();
    throw new TransactionStateError('runJobs() was called after the rollback of its sandbox.');
  };
  try {
    await jobs.idle();
    for (const unit of host.units.values()) entered.push(await enter(unit));
  } catch (error) {
    await rollback().catch(ignore);
    throw error;
  }
  return { rollback, runJobs, [Symbol.asyncDispose]: rollback };
}

async function enter(unit: Unit): Promise<Pick<Sandbox, 'rollback'>> {
  const { name, pool, pools } = unit;
  if (pools.isAnyHeld) {
    throw new TransactionStateError(
      `A query runner holds a connection of unit '${name}', and what it writes could not be rolled ` +
        `back. Release it, or give its producer the scope 'request'.`,
    );
  }
  const lease = await pool.acquire(unit.claim('the sandbox', NO_FRAME));
  const { session } = lease;
  try {
    // A snapshot would hide the table of jobs, if a spare connection makes it during the test.
    const isolation = unit.dialect.connectSpare && 'READ COMMITTED';
    await session.begin({ isolation, readOnly: false, mayDecide: false });
    await session.flush();
  } catch (error) {
    lease.release();
    throw error;
  }

  const standIn = new SandboxPool(unit, session, !pools.isShared);
  let ended: Promise<void> | undefined;
  const end = async (): Promise<void> => {
    const isIdle = await standIn.end();
    const hasLeaked = session.wasCommittedByStatement;
    restorePools();
    try {
      await session.rollback();
    } finally {
      lease.release();
    }
    if (hasLeaked) {
      throw new OutcomeUnknownError(
        `A statement committed the sandbox of unit '${name}'. Its rows remain.`,
      );
    }
    if (!isIdle) {
      throw new TransactionStateError(`The test left a transaction running on unit '${name}'.`);
    }
  };
  const rollback = (): Promise<void> => (ended ??= end());
  const restorePools = pools.replaceWith({ pool: standIn, end: rollback });
  return { rollback };
}
