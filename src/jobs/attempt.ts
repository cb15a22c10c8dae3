import { AsyncLocalStorage } from 'node:async_hooks';
import { messageOf, TransactionRolledBackError, TransactionStateError } from '../base/errors';
import { now } from '../base/timers';
import { redact } from '../config/redact';
import type { UnitBranch } from '../connection/branch';
import { RESERVED, type Send, type TakenJob } from '../dialect/job-table';
import { currentFrame, runInFrame } from '../transaction/context';
import { activeTransaction, runInTransaction } from '../transaction/current';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { JobFailedError } from './errors';
import type { Job } from './jobs';
import type { JobLease } from './lease';
import type { HandleOptions } from './options';
import type { JobStore } from './store';
import { nextTick, type Timing } from './timing';

const FIRST_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 3_600_000;
const MAX_ERROR_LENGTH = 2000;

export interface Handler extends Required<HandleOptions> {
  /** As its rows have it. */
  readonly name: string;
  readonly fn: (payload: never, job: Job) => unknown;
  /** Set for a schedule. */
  readonly plan?: { readonly store: JobStore; readonly timing: Timing };
}

/** One run of a job that this process has taken. */
export class Attempt {
  readonly job: Job;
  /** After the run: in how many milliseconds its row is due again, if it is. */
  dueIn: number | undefined;
  readonly #startedAt = now();
  /** The row's, since a replica of a later release may have changed it. */
  readonly #timing: Timing | undefined;

  constructor(
    private readonly handler: Handler,
    private readonly taken: TakenJob,
    private readonly lease: JobLease,
  ) {
    const { name, plan } = handler;
    const { id, attempts: attempt, payload } = taken;
    if (!plan) {
      this.job = { id, name, attempt };
      return;
    }
    this.#timing = JSON.parse(payload) as Timing;
    // All attempts at one tick are made before the next, which therefore tells it from other ticks.
    const tick = nextTick(this.#timing, taken.takenAt);
    this.job = { id: `${id}-${tick}`, name: name.slice(RESERVED.length), attempt };
  }

  /** Resolved means that the handler's work has committed in `store`, and the job's end with it. */
  async run({ unit, table, inTransaction }: JobStore): Promise<void> {
    const { handler, taken, lease, job } = this;
    if (this.#isOneTooMany) {
      throw new TransactionRolledBackError(
        'its process died, or stalled for longer than leaseMs, before the attempt had ended',
      );
    }
    const endJob = async (transaction: ManagedTransaction): Promise<void> => {
      const branch = (): UnitBranch | undefined =>
        (transaction.branches as UnitBranch[]).find(({ resource }) => resource === unit);
      const end = (): Promise<boolean> =>
        handler.plan
          ? this.#advance(inTransaction)
          : table.remove(inTransaction, taken.id, lease.id);
      const isolation = branch()?.isolation ?? unit.dialect.isolation(unit.defaultIsolation);
      const isOurs = await (isolation === 'SERIALIZABLE'
        ? table.byIndex(inTransaction, end)
        : end());
      if (!isOurs) throw new LostLease(job);
      // Were the job removed first, a failure of the next commit would lose that unit's writes.
      transaction.commitsLast = branch();
    };
    const body = async (): Promise<ManagedTransaction> => {
      const transaction = activeTransaction()!;
      // From now on close() waits for it, although it may hold no connection.
      unit.host.admit(transaction, unit.name);
      const hooks = transaction.useHooks();
      // After the handler's hooks, since the first statement fixes the transaction's settings.
      hooks.addAfterWrites(transaction.root, () => endJob(transaction));
      hooks.wrap = inAddersContext;
      await handler.fn(JSON.parse(taken.payload) as never, job);
      return transaction;
    };
    const transaction = await runInTransaction(body, { name: `job ${job.name}` });
    if (transaction.outcome === 'committed') return;
    throw new TransactionRolledBackError('its handler called setRollbackOnly()');
  }

  /** Stores the failure, and gives the error for `onError` if there is to be one. */
  async failed(error: unknown): Promise<Error | undefined> {
    if (error instanceof LostLease) return error;
    const { handler, taken, lease } = this;
    const { store, poolWaitMs } = lease;
    const { table, unit } = store;
    const text = [...unit.host.units.values()]
      .reduce((rest, { dataSource }) => redact(rest, dataSource.options), messageOf(error))
      .replaceAll('\0', '')
      .slice(0, MAX_ERROR_LENGTH);
    const pauseMs = pauseAfter(taken.attempts);
    const tick = this.#timing && nextTick(this.#timing, taken.takenAt);
    const isLast = taken.attempts >= handler.attempts || this.#time + pauseMs >= (tick ?? Infinity);

    this.dueIn = isLast ? undefined : pauseMs;
    const isStored = await store.use(
      (send) => {
        if (isLast && handler.plan) return this.#advance(send, text);
        if (this.#isOneTooMany) return table.giveBack(send, taken.id, lease.id, text);
        return table.fail(send, taken.id, lease.id, text, this.dueIn);
      },
      { poolWaitMs },
    );
    // If it is not stored, the commit went through after all, or the job is another replica's now.
    if (!isStored || !isLast) return undefined;
    const consequence = handler.plan
      ? 'It runs again at its next tick.'
      : `It is kept in unit '${unit.name}' for 'typeorm-units jobs:retry'.`;
    const attempt = Math.min(taken.attempts, handler.attempts);
    return new JobFailedError({ ...this.job, attempt }, `${text}. ${consequence}`, error);
  }

  /** An attempt counts when the job is taken, so that one which kills its process counts too. */
  get #isOneTooMany(): boolean {
    return this.taken.attempts > this.handler.attempts;
  }

  /** By the database's clock. */
  get #time(): number {
    return this.taken.takenAt + (now() - this.#startedAt);
  }

  #advance(send: Send, error?: string): Promise<boolean> {
    const { taken, lease } = this;
    const tick = nextTick(this.#timing!, this.#time);
    this.dueIn = tick && tick - this.#time;
    return lease.store.table.advance(send, taken.id, lease.id, tick, error);
  }
}

class LostLease extends TransactionStateError {
  constructor({ name, id }: Job) {
    super(
      `Job '${name}' (${id}) is rolled back: its lease ran out, and it was taken again. Raise ` +
        `leaseMs above the longest time for which this process may stall.`,
    );
  }
}

/** A handler enters its tenant inside the transaction, and has left it again when the hooks run. */
function inAddersContext<Args extends unknown[]>(
  run: (...args: Args) => unknown,
): (...args: Args) => unknown {
  const inContext = AsyncLocalStorage.snapshot();
  return (...args) => inContext(runInFrame, currentFrame(), () => run(...args));
}

/** Doubles, with up to a quarter more, so that jobs which failed together part ways. */
function pauseAfter(attempts: number): number {
  const ms = Math.min(FIRST_PAUSE_MS * 2 ** (attempts - 1), MAX_PAUSE_MS);
  return Math.ceil(ms * (1 + Math.random() / 4));
}
