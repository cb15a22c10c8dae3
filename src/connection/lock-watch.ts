import { OutcomeUnknownError, WaitTimeoutError } from '../base/errors';
import { isThenable, lastly, type MaybePromise } from '../base/maybe-promise';
import { clearTimeout, now, setTimeout } from '../base/timers';
import type { Turns } from '../base/turns';
import { lockWaitTimedOut, suspectDeadlock } from '../dialect/error-kind';
import type { LockView, Session } from '../dialect/session';
import type { EnlistedBranch } from '../transaction/branch';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Resource } from './resource';

const FIRST_LOOK_MS = 50;
const LAST_LOOK_MS = 1000;

/** A branch that cannot end until the watched statement has. */
interface Holder extends EnlistedBranch {
  readonly label: string;
  readonly transaction: ManagedTransaction;
  readonly session: Session | undefined;
  readonly turns: Turns;
}

/**
 * Watches the statement that `session` has just been sent, if anything that waits for it may hold
 * a lock, or if it needs `limitMs`. `own` is the statement's transaction.
 */
export function watchLocks(
  resource: Resource,
  session: Session,
  suspended: ManagedTransaction['suspended'],
  own?: ManagedTransaction,
  limitMs?: number,
): LockWatch | undefined {
  if (!suspended.hasOpen && (!own || own.branches.length === 1)) return undefined;
  const { locks } = session;
  if (!locks) return undefined;
  const holders = (): Holder[] =>
    [...suspended.open(), ...(own ? [own] : [])].flatMap(({ branches }) => branches as Holder[]);
  const isTwin = ({ session: other }: Holder): boolean =>
    other !== session && other?.locks?.database === locks.database;
  const isNeeded = limitMs !== undefined || suspended.hasOpen || holders().some(isTwin);
  return isNeeded ? new LockWatch(resource, session, locks, holders, limitMs) : undefined;
}

/** Gives `work`, which `session` is busy with, under such a watch. */
export function watched<T>(
  work: MaybePromise<T>,
  ...place: Parameters<typeof watchLocks>
): MaybePromise<T> {
  const watch = isThenable(work) && watchLocks(...place);
  if (!watch) return work;
  return lastly(work, () => watch.stop()).catch((error: unknown) => {
    throw watch.explain(error);
  });
}

/** The watches of this process whose statement is known to wait for a lock. */
const waiting = new Set<LockWatch>();

/**
 * Ends a wait for a lock that the database cannot see to be endless, because part of the circle is
 * in this process: a holder of the lock waits for the statement, or for one that is stuck likewise.
 */
export class LockWatch {
  readonly #startedAt = now();
  #timer: NodeJS.Timeout | undefined;
  #isOver = false;
  /** The last answer, and when it was asked for. */
  #seen: { readonly blockers: readonly number[]; readonly at: number } | undefined;
  #waitsSince: number | undefined;
  #verdict: ((cause: unknown) => Error) | undefined;

  constructor(
    private readonly resource: Resource,
    private readonly session: Session,
    private readonly locks: LockView,
    private readonly holders: () => readonly Holder[],
    /** Bounds every wait for a lock, for a statement that was sent without such a bound. */
    private readonly limitMs?: number,
  ) {
    this.#lookIn(FIRST_LOOK_MS);
  }

  stop(): void {
    this.#isOver = true;
    clearTimeout(this.#timer);
    waiting.delete(this);
  }

  /** Our error in place of the statement's, if we had it cancelled. */
  explain(error: unknown): unknown {
    return this.#verdict && !(error instanceof OutcomeUnknownError) ? this.#verdict(error) : error;
  }

  #lookIn(ms: number): void {
    const look = async (): Promise<void> => {
      if (!this.#verdict) await this.#ask();
      if (this.#isOver) return;
      // Repeated, because a request to cancel may be lost.
      if (this.#verdict) this.session.cancel();
      this.#lookIn(Math.min(ms * 2, LAST_LOOK_MS, this.resource.waitTimeoutMs / 4));
    };
    this.#timer = setTimeout(() => void look(), ms);
  }

  async #ask(): Promise<void> {
    const { name, waitTimeoutMs } = this.resource;
    const mayHoldLocks = ({ session }: Holder): boolean => !!session && session !== this.session;
    if (this.limitMs === undefined && !this.holders().some(mayHoldLocks)) return;
    const at = now();
    const blockers = (await this.locks.blockers()) ?? (await this.#askHolders());
    if (this.#isOver) return;
    waiting.delete(this);
    if (blockers?.length === 0) return void (this.#waitsSince = undefined);
    this.#waitsSince ??= at;
    this.#seen = { blockers: blockers ?? [], at };

    const own = this.#blockerAmong(this);
    if (own) return void (this.#verdict = () => selfBlocked(name, own.label));
    if (this.#isInCircle()) return void (this.#verdict = (cause) => deadlocked(name, cause));

    const isBlind = !blockers || this.#rivalsOf(this).some((rival) => !rival.session!.locks!.id);
    const limitMs = this.limitMs ?? (isBlind ? waitTimeoutMs : Infinity);
    if (now() - this.#waitsSince < limitMs) waiting.add(this);
    else this.#verdict = (cause) => lockWaitTimedOut(name, limitMs, cause);
  }

  /** For a server that has no connection to spare. */
  async #askHolders(): Promise<readonly number[] | undefined> {
    const { id } = this.locks;
    for (const holder of id === undefined ? [] : this.#rivalsOf(this)) {
      if (holder.session === this.session || holder.turns.isBusy) continue;
      const blockers = await holder.turns.run(() => holder.session?.locks?.blockersOf?.(id!));
      if (blockers) return blockers;
    }
    return undefined;
  }

  /** Those of `other`'s holders that could have a lock which this statement wants. */
  #rivalsOf(other: LockWatch): Holder[] {
    return other
      .holders()
      .filter(({ transaction }) => !transaction.root.ended)
      .filter(({ session }) => session?.locks?.database === this.locks.database);
  }

  /** An answer from before `other` began may speak of an earlier user of a connection. */
  #blockerAmong(other: LockWatch): Holder | undefined {
    const { blockers, at } = this.#seen!;
    if (at < other.#startedAt) return undefined;
    return this.#rivalsOf(other).find(
      ({ session }) => session !== this.session && blockers.includes(session!.locks!.id!),
    );
  }

  #isInCircle(): boolean {
    const reached = new Set<LockWatch>([this]);
    for (const watch of reached) {
      if (watch !== this && watch.#blockerAmong(this)) return true;
      for (const next of waiting) if (watch.#blockerAmong(next)) reached.add(next);
    }
    return false;
  }
}

function selfBlocked(unit: string, holder: string): WaitTimeoutError {
  return new WaitTimeoutError(
    `A statement on unit '${unit}' would wait forever for a lock held by ${holder}, which cannot ` +
      `go on until this call returns. Join that transaction ('REQUIRED' or 'NESTED'), or move the ` +
      `work to afterCommit().`,
  );
}

function deadlocked(unit: string, cause: unknown): WaitTimeoutError {
  const error = new WaitTimeoutError(
    `A statement on unit '${unit}' would wait forever for a lock: its holder waits, on another ` +
      `connection, for a lock of this call or its callers. Use units and rows in the same order ` +
      `everywhere, or add the retry option to the outermost transaction.`,
    { cause },
  );
  suspectDeadlock(error);
  return error;
}
