import { clearTimeout, setTimeout } from '../base/timers';
import type { IdleLimits } from './options';

/** A value that stays alive while requests use it. */
export interface Lease<T> {
  readonly key: string;
  readonly value: T;
  users: number;
  timer?: NodeJS.Timeout;
}

/** Holds sessions or conversations, and ends those that are idle too long or are too many. */
export class IdleMap<T> {
  /** Least recently used first. */
  readonly #leases = new Map<string, Lease<T>>();

  constructor(
    private readonly limits: Required<IdleLimits>,
    private readonly end: (value: T) => Promise<void> | undefined,
  ) {}

  /** The caller is its first user. */
  add(key: string, value: T): Lease<T> {
    const lease = { key, value, users: 1 };
    this.#leases.set(key, lease);
    this.#trim();
    return lease;
  }

  acquire(key: string): Lease<T> | undefined {
    const lease = this.#leases.get(key);
    if (!lease) return undefined;
    clearTimeout(lease.timer);
    lease.users++;
    return lease;
  }

  release(lease: Lease<T>): Promise<void> | undefined {
    if (--lease.users > 0) return undefined;
    if (!this.holds(lease)) return this.end(lease.value);
    this.#leases.delete(lease.key);
    this.#leases.set(lease.key, lease);
    lease.timer = setTimeout(() => void this.remove(lease.key), this.limits.idleTimeoutMs).unref();
    return void this.#trim();
  }

  holds(lease: Lease<T>): boolean {
    return this.#leases.get(lease.key) === lease;
  }

  /** No new user can find it. It ends once the last one has left. */
  remove(key: string): Promise<void> | undefined {
    const lease = this.#leases.get(key);
    if (!lease) return undefined;
    this.#leases.delete(key);
    clearTimeout(lease.timer);
    return lease.users === 0 ? this.end(lease.value) : undefined;
  }

  async clear(): Promise<void> {
    for (const key of [...this.#leases.keys()]) await this.remove(key);
  }

  #trim(): void {
    for (const { key, users } of this.#leases.values()) {
      if (this.#leases.size <= this.limits.max) return;
      if (users === 0) void this.remove(key);
    }
  }
}
