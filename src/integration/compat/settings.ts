import { aBoolean, aDuration, checkedOptions } from '../../base/checks';

export interface Settings {
  /** Gives typeorm-transactional's outcome where ours is stricter, and warns. Default false. */
  lenient?: boolean;
  /** The bound on every wait: for a connection, a lock, work in flight. Default 10 000. */
  waitTimeoutMs?: number;
}

/** What `initializeTransactionalContext()` has been given so far. */
export const settings: Settings = {};

/** Leaves out what is not set. */
export function checkSettings({ lenient, waitTimeoutMs }: Settings, place: string): Settings {
  const checks = { lenient: aBoolean, waitTimeoutMs: aDuration };
  return checkedOptions({ lenient, waitTimeoutMs }, checks, place);
}
