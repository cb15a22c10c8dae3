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
  readonly #running = new Map<Cancellable, Running>();
  #isWatching = false;

  constructor(
    private readonly waitTimeoutMs: number,
    private readonly monitor: LockMonitor,
    private readonly isPooled: boolean,
  ) {}

  started(session: Cancellable, pid: number, sql: string): void {
    this.#running.set(session, { pid, sql, isOld: false, wasWaiting: false });
    if (!this.#isWatching) this.#lookLater();
  }

  ended(session: Cancellable): void {
    this.#running.delete(session);
  }

  #lookLater(): void {
    this.#isWatching = true;
    outsideTransaction(() => setTimeout(() => void this.#look(), this.waitTimeoutMs / 2).unref());
  }

  async #look(): Promise<void> {
    const old = [...this.#running].filter(([, { isOld }]) => isOld);
    for (const running of this.#running.values()) running.isOld = true;
    const waiters =
      old.length > 0 ? await this.monitor.script<Waiter>(WAITERS).catch(() => []) : [];
    for (const [session, running] of old) {
      const isWaiting = waiters.some((waiter) =>
        this.isPooled ? isSame(running.sql, waiter.query) : Number(waiter.pid) === running.pid,
      );
      // A single look may meet the short wait for a healthy standby.
      if (isWaiting && running.wasWaiting && this.#running.get(session) === running) {
        session.cancel();
      }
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
