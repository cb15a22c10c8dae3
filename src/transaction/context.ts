import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../base/shared';
import type { Level } from './level';
import type { ManagedTransaction } from './managed-transaction';
import { refuseOtherVersions, tellOtherVersions } from './other-versions';
import { Suspended } from './suspended';
import type { WriteProgress } from './write-progress';

/** A level that gives access to the whole of its transaction. */
export type TransactionLevel = Level<ManagedTransaction>;

/** What the running code may know about the transactional calls above it. */
export interface Frame {
  /** Where its statements go; `undefined` when it runs without a transaction. */
  readonly level: TransactionLevel | undefined;
  /** Whether the innermost call opened that level, rather than joined it. */
  readonly isOwner: boolean;
  /** The innermost call, if it joined. */
  readonly joined: { hasReturned: boolean } | undefined;
  /** The transactions that were set aside to run this code, and that probably wait for it. */
  readonly suspended: Suspended<ManagedTransaction>;
  /** The calls above that declared `units`; each of them must allow a statement's unit. */
  readonly unitLimits: readonly { name: string; units: readonly string[] }[];
  /** The name of a read-only call that joined a transaction which may write. */
  readonly readOnlyCall: string | undefined;
  /** The innermost write that is under way. */
  readonly write: WriteProgress | undefined;
  /** What `managed/` knows of the call, where that is not its transaction's `contexts.scope`. */
  readonly managed: object | undefined;
  /** An integration's own data, which is passed on untouched, also to a new transaction. */
  readonly baggage: object | undefined;
}

export const NO_FRAME = shared<Frame>('no frame', () => ({
  level: undefined,
  isOwner: false,
  joined: undefined,
  suspended: new Suspended(),
  unitLimits: [],
  readOnlyCall: undefined,
  write: undefined,
  managed: undefined,
  baggage: undefined,
}));

const storage = shared('frames', () => new AsyncLocalStorage<Frame>());

tellOtherVersions(() => {
  const level = storage.getStore()?.level;
  return level?.ended?.state === 'committed' ? undefined : level?.label;
});

export function currentFrame(): Frame {
  refuseOtherVersions();
  return storage.getStore() ?? NO_FRAME;
}

export function runInFrame<T>(frame: Frame, fn: () => T): T {
  return storage.run(frame, fn);
}

/** The frame for code that runs apart from `frame`'s transaction. */
export function suspend(frame: Frame): Frame {
  if (frame === NO_FRAME) return frame;
  const waiting = frame.level ? frame.level.transaction.suspendedWithIt : frame.suspended;
  return { ...NO_FRAME, suspended: waiting.fromUnfinished(), baggage: frame.baggage };
}

/** Runs `fn` with no transaction, whatever the caller is in. */
export function outsideTransaction<T>(fn: () => T): T {
  const frame = currentFrame();
  return frame === NO_FRAME ? fn() : runInFrame(suspend(frame), fn);
}
