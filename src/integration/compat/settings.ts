import { aBoolean, aDuration, checkKeys } from '../../base/checks';
import { ConfigurationError } from '../../base/errors';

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
  const problems: string[] = [];
  const checked = checkKeys(
    { lenient, waitTimeoutMs },
    { lenient: aBoolean, waitTimeoutMs: aDuration },
    (problem) => problems.push(`${place}: ${problem}`),
  );
  if (problems.length > 0) throw new ConfigurationError(problems);
  return checked;
}
