import { randomUUID } from 'node:crypto';
import { clearTimeout, now, setTimeout } from '../base/timers';
import type { Send } from '../dialect/job-table';
import type { JobStore } from './store';

const MAX_POOL_WAIT_MS = 500;

/** This process's hold on the jobs that it took together. It is renewed until the last has ended. */
export class JobLease {
  readonly id = randomUUID();
  /** The handlers themselves may hold every connection of the pool. */
  readonly poolWaitMs: number;
  #renewAt = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #renewing: Promise<void> | undefined;
  #wasRenewed = false;
  #hasEnded = false;

  constructor(
    readonly store: JobStore,
    readonly ms: number,
  ) {
    this.poolWaitMs = Math.min(ms / 10, MAX_POOL_WAIT_MS);
  }

  /** Renews after a third of the time, so that one renewal may fail. */
  keep(): void {
    if (this.#hasEnded) return;
    const { store, poolWaitMs } = this;
    this.#renewAt = Math.min(this.#renewAt, now() + this.ms / 3);
    this.#timer = setTimeout(() => {
      this.#renewAt = 0;
      this.#renewing = store
        .use((send) => this.renewIfDue(send), { poolWaitMs })
        .catch(store.failed)
        .then(() => this.keep());
    }, this.ms / 3).unref();
  }

  async renewIfDue(send: Send): Promise<void> {
    if (this.#hasEnded || now() < this.#renewAt) return;
    this.#wasRenewed = true;
    await this.store.table.renew(send, this.id, this.ms);
    this.#renewAt = now() + this.ms / 3;
  }

  /** Never fails. */
  async end(): Promise<void> {
    this.#hasEnded = true;
    clearTimeout(this.#timer);
    await this.#renewing;
    if (!this.#wasRenewed) return;
    const { store } = this;
    await store.use((send) => store.table.dropRenewals(send, this.id)).catch(store.failed);
  }
}
