import { runInFrame, type Frame } from '../transaction/context';
import type { Attachment } from './attachment';
import type { Entry, State } from './entry';
import type { Write } from './write';

/** What a frame knows of the contexts in its transaction. */
export interface Scope {
  /** Absent where its loads are not managed. */
  readonly attachment: Attachment | undefined;
  /**
   * Set within a read or a write that has had its flush. TypeORM's own steps must get rows as they
   * are stored, and a listener gets managed objects.
   */
  readonly within?: 'read' | 'write' | 'listener';
  readonly write?: Write;
  /** In a read-only call that has joined: each object as the call first got it. */
  readonly given?: Map<Entry, State>;
}

export function scopeOf({ level, managed }: Frame): Scope | undefined {
  const contexts = level?.transaction.contexts;
  return contexts && !level.ended ? ((managed ?? contexts.scope) as Scope) : undefined;
}

export const NO_SCOPE: Scope = {
  attachment: undefined,
  within: undefined,
  write: undefined,
  given: undefined,
};

/** `scope` is a spread of another, for the reason that `newList` gives. */
export function withScope(frame: Frame, scope: Scope): Frame {
  return { ...frame, managed: scope };
}

/** Runs a read that needs no flush, and whose entities stay as TypeORM has made them. */
export function unmanaged<T>(frame: Frame, load: () => T): T {
  return runInFrame(withScope(frame, { ...(scopeOf(frame) ?? NO_SCOPE), within: 'read' }), load);
}
