import { clearTimeout, jittered, now, setTimeout } from '../base/timers';
import { Turns } from '../base/turns';
import { RESERVED, type Send } from '../dialect/job-table';
import type { Handler } from './attempt';
import type { JobStore } from './store';
import { nextTick } from './timing';

const POLL_MS = 1000;

/** What a poller needs of its worker. */
interface Owner {
  readonly isPaused: boolean;
  handlers(): Handler[];
  /** Runs `work` where `close()` waits for it. */
  track(work: () => Promise<void>): void;
  found(name: string, store: JobStore, since: number): void;
}

/** Watches one unit for jobs that are due, with one read for all names. Its timer keeps the process alive. */
export class Poller {
  readonly #turns = new Turns();
  /** The schedules whose rows are known to be up to date. */
  readonly #planned = new Set<Handler>();
  #timer: NodeJS.Timeout | undefined;
  #pollAt = Infinity;

  constructor(
    private readonly store: JobStore,
    private readonly owner: Owner,
  ) {}

  /** Polls after `ms`, or sooner. */
  pollIn(ms: number): void {
    const wait = Math.min(Math.ceil(ms), POLL_MS);
    if (now() + wait >= this.#pollAt) return;
    this.#pollAt = now() + wait;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#pollAt = Infinity;
      if (this.#turns.hasWaiters) return;
      this.owner.track(async () => this.#turns.run(() => this.#poll()));
    }, wait);
  }

  stop(): void {
    this.#pollAt = -Infinity;
    clearTimeout(this.#timer);
  }

  async #poll(): Promise<void> {
    const { store, owner } = this;
    if (!owner.isPaused) await store.use((send) => this.#look(send)).catch(store.failed);
    this.pollIn(jittered(POLL_MS));
  }

  async #look(send: Send): Promise<void> {
    const { store, owner } = this;
    const { table } = store;
    const handlers = owner.handlers().filter(({ plan }) => !plan || plan.store === store);
    if (handlers.length === 0) return;
    if (!(await store.hasTable(send))) {
      if (!handlers.some(({ plan }) => plan)) return;
      await store.create(send);
    }
    const names = [RESERVED, ...handlers.map(({ name }) => name)];
    const [time, renewedUntil = Infinity, ...dueAt] = await table.peek(send, names);
    // A process that died has left it.
    if (renewedUntil <= time) await table.dropRenewals(send);
    for (const [index, handler] of handlers.entries()) {
      const { name, plan } = handler;
      const due = dueAt[index];
      if (due !== undefined && due <= time) owner.found(name, store, due);
      else if (due !== undefined) this.pollIn(due - time);
      if (!plan || (due !== undefined && this.#planned.has(handler))) continue;

      const tick = nextTick(plan.timing, time);
      if (await table.plan(send, store.unit.name, name, JSON.stringify(plan.timing), tick)) {
        this.#planned.add(handler);
      }
      if (tick) this.pollIn(tick - time);
    }
  }
}
