import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { ConfigurationError } from '../base/errors';
import { toPromise } from '../base/maybe-promise';
import type { UnitBranch } from '../connection/branch';
import { databaseOf } from '../dialect/databases';
import { RESERVED, type NewJob } from '../dialect/job-table';
import {
  currentFrame,
  NO_FRAME,
  runInFrame,
  type Frame,
  type TransactionLevel,
} from '../transaction/context';
import { inFlight } from '../transaction/join';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { UnitHost } from '../unit/host';
import { wroteInReadOnly } from '../unit/read-only';
import type { Unit } from '../unit/unit';
import type { Handler } from './attempt';
import { Jobs, type Job } from './jobs';
import {
  checkCall,
  ENQUEUE_CHECKS,
  HANDLE_CHECKS,
  HANDLE_DEFAULTS,
  SCHEDULE_CHECKS,
  toJson,
  type EnqueueOptions,
  type HandleOptions,
  type ScheduleOptions,
} from './options';
import { JobStore } from './store';
import { checkTiming } from './timing';
import { Worker, type Surroundings } from './worker';

/** Units may be opened by the first request, or under an administrator's settings. No job gets those. */
const atLoading = AsyncLocalStorage.snapshot();

/** The jobs of one config. Until it is used it sends nothing, and sets no timer. */
export class UnitJobs extends Jobs implements Surroundings {
  /** Set by a container. */
  inRequest: Surroundings['inRequest'] = (run) => run();
  isHeld = false;
  readonly #stores = new Map<Unit, JobStore>();
  #worker: Worker | undefined;
  #isStopped = false;

  constructor(private readonly host: UnitHost) {
    super();
  }

  readonly detach = <T>(fn: () => T): T => atLoading(() => runInFrame(NO_FRAME, fn));

  enqueue(name: string, payload?: unknown, options?: EnqueueOptions): Promise<void> {
    return toPromise(() => {
      const { host } = this;
      const { key, delayMs = 0, unit } = checkCall('enqueue', name, options, ENQUEUE_CHECKS);
      const json = toJson(name, payload);
      const job = { id: newId(), name, payload: json, key, delayMs: Math.ceil(delayMs) };
      const { level } = currentFrame();
      if (unit !== undefined || host.units.size === 1 || !level || level.ended) {
        return this.#add(host.unit(unit), job);
      }
      refuseIfReadOnly(currentFrame(), [...host.units.keys()][0]!);
      return this.#addAtCommit(level.effective, job);
    });
  }

  handle<Payload>(
    name: string,
    fn: (payload: Payload, job: Job) => unknown,
    options?: HandleOptions,
  ): void {
    const checked = checkCall('handle', name, options, HANDLE_CHECKS);
    if (typeof fn !== 'function') throw needsFunction('handle', name);
    this.#serve({ ...HANDLE_DEFAULTS, ...checked, name, fn });
  }

  schedule(name: string, cron: string, fn: (job: Job) => unknown, options?: ScheduleOptions): void {
    const checked = checkCall('schedule', name, options, SCHEDULE_CHECKS);
    const { timezone = 'UTC', unit, ...limits } = checked;
    const timing = { cron, timezone };
    checkTiming(name, timing);
    if (typeof fn !== 'function') throw needsFunction('schedule', name);
    const plan = { store: this.#storeOf(this.host.unit(unit)), timing };
    const own = { name: RESERVED + name, fn: (_: unknown, job: Job) => fn(job), plan };
    this.#serve({ ...HANDLE_DEFAULTS, ...limits, ...own });
  }

  resume(): void {
    this.isHeld = false;
    this.#worker?.pollNow();
  }

  /** For a sandbox, in which no job runs by itself. */
  async runDue(): Promise<number> {
    return this.detach(() => this.#worker?.runDue() ?? 0);
  }

  /** Takes no more jobs. Those that are running go on. */
  stop(): void {
    this.#isStopped = true;
    this.#worker?.stop();
  }

  /** Resolves when a worker that takes no jobs has ended those it had, or after `waitTimeoutMs`. */
  idle(): Promise<void> | undefined {
    return this.#worker?.idle(this.host.waitTimeoutMs);
  }

  close(): void {
    for (const store of this.#stores.values()) store.close();
  }

  #serve(handler: Handler): void {
    const units = [...this.host.units.values()];
    if (this.#isStopped) throw this.host.closedError(units[0]!.name);
    const able = units.filter(({ dataSource }) => 'jobs' in databaseOf(dataSource.options));
    const stores = (able.length > 0 ? able : units).map((unit) => this.#storeOf(unit));
    (this.#worker ??= new Worker(this.host, stores, this)).add(handler);
  }

  #add(unit: Unit, job: NewJob): Promise<void> {
    const store = this.#storeOf(unit);
    const frame = unit.frame();
    const { level } = frame;
    const wake = (): void => this.#worker?.wake(job.name, store, job.delayMs);
    const add = (): Promise<void> => {
      refuseIfReadOnly(frame, unit.name);
      return store.add(job);
    };
    if (!level || level.ended) return add().then(wake);
    level.transaction.afterCommit(wake);
    return inFlight(level.effective, add, () => ({ what: `its job '${job.name}' was not stored` }));
  }

  /** Only at its end is it known where the transaction writes. */
  #addAtCommit(level: TransactionLevel, job: NewJob): void {
    const { transaction } = level;
    // The application's own ROLLBACK TO would have taken the row, had it been written now.
    const undoneIn = new Set<string>();
    for (const unit of this.host.units.keys()) {
      transaction.useUndoLog().add(level, unit, () => undoneIn.add(unit));
    }
    transaction.useHooks().addAfterWrites(level, () => {
      const unit = this.#unitOf(transaction);
      return undoneIn.has(unit.name) ? undefined : this.#add(unit, job);
    });
  }

  /** Of those that it has written to, the one that commits last, so that the job finds all the work. */
  #unitOf({ branches, commitsLast, strategy }: ManagedTransaction): Unit {
    const { host } = this;
    const own = (branches as UnitBranch[]).filter(
      ({ unit, resource }) => host.units.get(unit) === resource,
    );
    const writers = own.filter(({ mayHaveWritten }) => mayHaveWritten);
    const isTwoPhase = host.strategy(strategy).twoPhase === true;
    const chosen =
      writers.find((branch) => branch === commitsLast) ??
      // Under jta, a unit that cannot prepare commits first.
      writers.findLast(({ resource }) => !isTwoPhase || !resource.dialect.twoPhase?.whyNoPrepare) ??
      writers.at(-1) ??
      own.at(-1);
    return host.unit(chosen?.unit);
  }

  #storeOf(unit: Unit): JobStore {
    let store = this.#stores.get(unit);
    if (!store) this.#stores.set(unit, (store = new JobStore(unit)));
    return store;
  }
}

/** Before the table is made, and where the statement would only be sent at the commit. */
function refuseIfReadOnly({ level, readOnlyCall }: Frame, unit: string): void {
  const call = level?.transaction.readOnly ? level.transaction.name : readOnlyCall;
  if (call !== undefined) throw wroteInReadOnly(call, unit);
}

function needsFunction(method: string, name: string): ConfigurationError {
  return new ConfigurationError(`jobs.${method}('${name}') needs a function to run.`);
}

let lastId = 0n;

/** A UUID of version 7. Those of one process rise, so jobs that are due together keep their order. */
function newId(): string {
  const time = BigInt(Date.now()) << 12n;
  lastId = time > lastId ? time : lastId + 1n;
  const hex = lastId.toString(16).padStart(15, '0');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-7${hex.slice(12)}${randomUUID().slice(18)}`;
}
