import type { EnqueueOptions, HandleOptions, ScheduleOptions } from './options';

/** What a handler is told of its job. */
export interface Job {
  /** The same in every attempt, so that another system can tell a repeat. */
  readonly id: string;
  readonly name: string;
  /** 1 the first time. */
  readonly attempt: number;
}

/** Work that is stored with a transaction, and done after its commit by any one replica. */
export abstract class Jobs {
  /** Stores a job with the current transaction's work, or at once if there is none. */
  abstract enqueue(name: string, payload?: unknown, options?: EnqueueOptions): Promise<void>;

  /**
   * Makes this process take jobs of that name until `close()`. `fn` runs in a new transaction, which
   * also removes the job. Its writes to the job's unit happen once, and all else at least once.
   */
  abstract handle<Payload = unknown>(
    name: string,
    fn: (payload: Payload, job: Job) => unknown,
    options?: HandleOptions,
  ): void;

  /** Runs `fn` as a job at each tick of `cron`, in one of the replicas. Needs the `croner` package. */
  abstract schedule(
    name: string,
    cron: string,
    fn: (job: Job) => unknown,
    options?: ScheduleOptions,
  ): void;
}
