import { ConfigurationError, TransactionStateError } from '../base/errors';
import { report } from '../base/report';
import { nextTurn, settlesWithin } from '../base/timers';
import type { TakenJob } from '../dialect/job-table';
import type { UnitHost } from '../unit/host';
import { Attempt, type Handler } from './attempt';
import { JobLease } from './lease';
import { Poller } from './poller';
import type { JobStore } from './store';

const MAX_RUNS_ON_DEMAND = 1000;

/** Where a worker's code runs. */
export interface Surroundings {
  /** Leaves the caller's async context, with its transaction, its request and its tenant. */
  readonly detach: (fn: () => void) => void;
  inRequest(run: () => Promise<void>): Promise<void>;
  /** No job is taken while it is set. */
  readonly isHeld: boolean;
}

interface Queue {
  readonly handler: Handler;
  /** The units that may have due jobs of this name, in the order of their turns, and since when. */
  readonly ready: Map<JobStore, number>;
  running: number;
  isTaking: boolean;
}

/** Takes jobs for the handlers of this process, and runs them. */
export class Worker {
  readonly #queues = new Map<string, Queue>();
  readonly #pollers: ReadonlyMap<JobStore, Poller>;
  readonly #leases = new Set<JobLease>();
  readonly #work = new Set<Promise<void>>();
  #isStopped = false;

  constructor(
    private readonly host: UnitHost,
    private readonly stores: readonly JobStore[],
    private readonly surroundings: Surroundings,
  ) {
    this.#pollers = new Map(stores.map((store) => [store, new Poller(store, this)]));
  }

  get isPaused(): boolean {
    return this.#isStopped || this.surroundings.isHeld || this.host.isSandboxed;
  }

  handlers(): Handler[] {
    return [...this.#queues.values()].map(({ handler }) => handler);
  }

  add(handler: Handler): void {
    if (this.#queues.has(handler.name)) {
      throw new ConfigurationError(
        `'${handler.name}' has a handler already. Each job and each schedule needs its own name.`,
      );
    }
    this.#queues.set(handler.name, { handler, ready: new Map(), running: 0, isTaking: false });
    this.pollNow();
  }

  pollNow(): void {
    this.surroundings.detach(() => this.#pollers.forEach((poller) => poller.pollIn(0)));
  }

  /** A job of that name is due in that unit, now or after `ms`. */
  wake(name: string, store: JobStore, ms = 0): void {
    if (!this.#queues.has(name)) return;
    this.surroundings.detach(() =>
      ms > 0 ? this.#pollers.get(store)!.pollIn(ms) : this.found(name, store, 0),
    );
  }

  /** `since` is the time at which the oldest became due, or 0 if that is not known. */
  found(name: string, store: JobStore, since: number): void {
    const queue = this.#queues.get(name)!;
    queue.ready.set(store, since || (queue.ready.get(store) ?? 0));
    this.#fill(queue);
  }

  track(work: () => Promise<void>): void {
    const done: Promise<void> = work()
      .catch((error: unknown) => report(this.host, error))
      .then(() => void this.#work.delete(done));
    this.#work.add(done);
  }

  stop(): void {
    this.#isStopped = true;
    for (const poller of this.#pollers.values()) poller.stop();
  }

  /** Waits for what a paused worker has yet to finish, but no longer than `ms`. */
  async idle(ms: number): Promise<void> {
    const finish = async (): Promise<void> => {
      while (this.#work.size > 0) await Promise.all(this.#work);
    };
    await settlesWithin(finish(), ms);
  }

  /** For a paused worker: runs one job after another until none is due, or one fails. */
  async runDue(): Promise<number> {
    let count = 0;
    for (let before = -1; count > before && !this.#isStopped;) {
      before = count;
      for (const store of this.stores) {
        if (!(await store.use((send) => store.hasTable(send)))) continue;
        for (const handler of this.handlers()) {
          const lease = new JobLease(store, handler.leaseMs);
          const [taken] = await this.#take(handler, lease, { count: 1, since: 0 });
          if (!taken) continue;
          const failure = await this.#attempt(handler, lease, taken);
          if (failure) throw failure.error;
          count++;
        }
      }
      if (count - before > 0 && count >= MAX_RUNS_ON_DEMAND) {
        throw new TransactionStateError(
          `runJobs() stopped after ${count} jobs. Look for a handler that enqueues itself.`,
        );
      }
    }
    return count;
  }

  #fill(queue: Queue): void {
    const { handler, ready } = queue;
    const isFull = queue.running >= handler.concurrency;
    if (queue.isTaking || isFull || ready.size === 0 || this.isPaused) return;
    queue.isTaking = true;
    this.track(async () => {
      // Jobs that end together are replaced together. And SQLite would never let go of the thread.
      await nextTurn();
      const [[store, since]] = [...ready] as [[JobStore, number]];
      ready.delete(store);
      if (!this.isPaused) await this.#start(queue, store, since).catch(store.failed);
      queue.isTaking = false;
      this.#fill(queue);
    });
  }

  async #start(queue: Queue, store: JobStore, since: number): Promise<void> {
    const { handler, ready } = queue;
    const lease = new JobLease(store, handler.leaseMs);
    const count = handler.concurrency - queue.running;
    const jobs = await this.#take(handler, lease, { count, since });
    if (jobs.length === count) ready.set(store, ready.get(store) || since);
    // A long transaction may have committed an older job meanwhile.
    else if (since > 0) ready.set(store, 0);
    if (jobs.length === 0) return;
    if (this.isPaused) return this.#giveBack(jobs, lease);
    queue.running += jobs.length;
    this.#leases.add(lease);
    lease.keep();
    let left = jobs.length;
    for (const taken of jobs) {
      this.track(async () => {
        try {
          await this.#attempt(handler, lease, taken);
        } finally {
          queue.running--;
          this.#fill(queue);
          if (--left === 0 && this.#leases.delete(lease)) await lease.end();
        }
      });
    }
  }

  #take(
    { name }: Handler,
    lease: JobLease,
    wanted: { count: number; since: number },
  ): Promise<TakenJob[]> {
    const { store } = lease;
    const isAtomic = !store.table.takesAtOnce;
    return store.use(
      async (send) => {
        // Their renewals may be in line behind this, and it must not take our own running jobs.
        for (const own of this.#leases) if (own.store === store) await own.renewIfDue(send);
        return store.table.take(send, name, wanted, lease);
      },
      { isAtomic },
    );
  }

  #giveBack(jobs: readonly TakenJob[], { store, id: lease }: JobLease): Promise<void> {
    return store.use(async (send) => {
      for (const { id } of jobs) await store.table.giveBack(send, id, lease);
    });
  }

  async #attempt(
    handler: Handler,
    lease: JobLease,
    taken: TakenJob,
  ): Promise<{ error: unknown } | undefined> {
    const attempt = new Attempt(handler, taken, lease);
    let failure: { error: unknown } | undefined;
    try {
      const home = this.#namedIn(taken, lease);
      const isTwin = home && (await this.#sees(home, taken, lease));
      // The units would refuse its transaction, and that would cost it an attempt.
      if (this.#isStopped) await this.#giveBack([taken], lease);
      else await this.surroundings.inRequest(() => attempt.run(isTwin ? home : lease.store));
    } catch (error) {
      failure = { error };
      const told = await attempt.failed(error).catch(lease.store.failed);
      if (told) report(this.host, told);
    }
    if (attempt.dueIn !== undefined) this.wake(handler.name, lease.store, attempt.dueIn);
    return failure;
  }

  /** Two units may share a table. The handler's writes go to the one that the job was given to. */
  #namedIn({ unit }: TakenJob, { store }: JobLease): JobStore | undefined {
    return this.stores.find((other) => other !== store && other.unit.name === unit);
  }

  #sees(store: JobStore, { id }: TakenJob, lease: JobLease): Promise<boolean> {
    return store.use(
      async (send) => (await store.hasTable(send)) && store.table.isLeased(send, id, lease.id),
    );
  }
}
