import { Roster } from '../../base/roster';
import { setTimeout } from '../../base/timers';
import { outsideTransaction } from '../../transaction/context';
import type { LockMonitor } from './lock-monitor';

/** The role that a connection starts with may not be allowed to see its own user's sessions. */
const WAITERS =
  `SET LOCAL ROLE NONE; SELECT pid::text, query FROM pg_stat_activity ` +
  `WHERE wait_event = 'SyncRep' AND datname = current_database() AND usename = session_user`;

type Waiter = Record<'pid' | 'query', string>;

interface Cancellable {
  cancel(): void;
}

interface Running {
  readonly session: Cancellable;
  readonly pid: number;
  readonly sql: string;
  isOld: boolean;
  wasWaiting: boolean;
}

/**
 * Bounds the wait for a synchronous standby of statements that commit by themselves. They may run
 * for as long as they like, so the server is asked what the slow ones are waiting for.
 */
export class StandbyWatch {
  readonly #running = new Roster<Running>();
  #isWatching = false;

  constructor(
    private readonly waitTimeoutMs: number,
    private readonly monitor: LockMonitor,
    private readonly isPooled: boolean,
  ) {}

  /** Gives what to pass to `ended`. */
  started(session: Cancellable, pid: number, sql: string): Running {
    const running = { session, pid, sql, isOld: false, wasWaiting: false };
    this.#running.add(running);
    if (!this.#isWatching) this.#lookLater();
    return running;
  }

  ended(running: Running | undefined): void {
    if (running) this.#running.delete(running);
  }

  #lookLater(): void {
    this.#isWatching = true;
    outsideTransaction(() => setTimeout(() => void this.#look(), this.waitTimeoutMs / 2).unref());
  }

  async #look(): Promise<void> {
    const old = [...this.#running].filter(({ isOld }) => isOld);
    for (const running of this.#running) running.isOld = true;
    const waiters =
      old.length > 0 ? await this.monitor.script<Waiter>(WAITERS).catch(() => []) : [];
    for (const running of old) {
      const isWaiting = waiters.some((waiter) =>
        this.isPooled ? isSame(running.sql, waiter.query) : Number(waiter.pid) === running.pid,
      );
      // A single look may meet the short wait for a healthy standby.
      if (isWaiting && running.wasWaiting && this.#running.has(running)) running.session.cancel();
      running.wasWaiting = isWaiting;
    }
    this.#isWatching = false;
    if (this.#running.size > 0) this.#lookLater();
  }
}

/** A pooler hides process ids. The server cuts a long text short, and a tracer may add to it. */
function isSame(sql: string, shown: string): boolean {
  return shown !== '' && (sql.startsWith(shown) || shown.startsWith(sql));
}
