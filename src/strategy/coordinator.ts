import { ignore } from '../base/maybe-promise';
import { report } from '../base/report';
import { clearTimeout, now, setTimeout } from '../base/timers';
import { outsideTransaction } from '../transaction/context';
import type { Host } from '../transaction/host';
import { RecoveryError } from './errors';
import { forget } from './forget';
import type { Coordination, Finished, Participant } from './participant';
import {
  recover,
  type RecoveredBranch,
  type RecoveryOptions,
  type RecoveryReport,
} from './recovery';
import { createTables, warningsAbout } from './start-up';

const FORGET_BATCH = 200;
const SOON_MS = 1000;

/** The background work of `jta` for one set of units: tables, recovery and old decision rows. */
export class Coordinator implements Coordination {
  readonly participants: Participant[] = [];
  /** Whether `jta` can commit here. */
  isReady = false;
  #starting: Promise<void> | undefined;
  #isClosed = false;
  #timer: { handle: NodeJS.Timeout; at: number } | undefined;
  readonly #finished: Finished[] = [];
  #forgetTimer: NodeJS.Timeout | undefined;
  #passesInDoubt = new Map<string, number>();
  readonly #running = new Set<Promise<unknown>>();

  constructor(
    private readonly host: Pick<Host, 'waitTimeoutMs' | 'onError'>,
    private readonly recoveryIntervalMs: number,
  ) {}

  get waitTimeoutMs(): number {
    return this.host.waitTimeoutMs;
  }

  report(error: unknown): void {
    outsideTransaction(() => report(this.host, error));
  }

  /** A single method may ask for `jta`, so where its table exists there may be work to recover. */
  async open(isConfigured: boolean): Promise<void> {
    if (isConfigured) {
      await this.start();
      for (const warning of warningsAbout(this.participants)) {
        process.emitWarning(warning, { type: 'TypeormUnitsWarning', code: 'TYPEORM_UNITS_JTA' });
      }
    } else {
      const found = await Promise.all(this.participants.map((p) => p.readIdentity().catch(ignore)));
      if (!found.some(Boolean)) return;
    }
    await this.#recoverInBackground();
  }

  /** Makes the tables that are missing. */
  start(): Promise<void> {
    return (this.#starting ??= createTables(this.participants).then(
      () => {
        this.isReady = true;
        this.#schedule(this.recoveryIntervalMs);
      },
      (error: unknown) => {
        this.#starting = undefined;
        throw error;
      },
    ));
  }

  forget(decision: Finished): void {
    if (this.#finished.push(decision) >= FORGET_BATCH) void this.#deleteFinished();
    else this.#forgetTimer ??= this.#later(SOON_MS, () => void this.#deleteFinished());
  }

  recoverSoon(): void {
    this.#schedule(SOON_MS);
  }

  recover(options: RecoveryOptions = {}): Promise<RecoveryReport> {
    return this.#track(recover(this.participants, options));
  }

  /** Resolves when nothing of ours uses a connection. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer?.handle);
    await this.#deleteFinished();
    await Promise.allSettled(this.#running);
  }

  async #recoverInBackground(): Promise<void> {
    const { leftAlone, unreachable } = await this.recover();
    if (this.#isClosed) return;
    for (const { unit, reason } of unreachable) {
      this.report(new RecoveryError(`Recovery could not examine unit '${unit}': ${reason}.`));
    }
    const inDoubt = leftAlone.filter((branch) => branch.inDoubt);
    this.#reportStuck(inDoubt);
    // A branch in doubt holds locks, so it is worth coming back early.
    const isUrgent = inDoubt.length > 0 || unreachable.length > 0;
    this.#schedule(isUrgent ? SOON_MS * 2 : this.recoveryIntervalMs);
  }

  /** One pass may well meet a live transaction. The second to meet it says so, once. */
  #reportStuck(inDoubt: readonly RecoveredBranch[]): void {
    const before = this.#passesInDoubt;
    this.#passesInDoubt = new Map(inDoubt.map(({ id }) => [id, (before.get(id) ?? 0) + 1]));
    for (const { unit, id, reason } of inDoubt) {
      if (before.get(id) !== 1) continue;
      const message = `Branch '${id}' on unit '${unit}' is still in doubt and keeps its locks`;
      this.report(new RecoveryError(`${message}: ${reason}.`));
    }
  }

  #schedule(wantedMs: number): void {
    const ms = Math.min(wantedMs, this.recoveryIntervalMs);
    const at = now() + ms;
    if (this.#isClosed || (this.#timer && this.#timer.at <= at)) return;
    clearTimeout(this.#timer?.handle);
    const handle = this.#later(ms, () => {
      this.#timer = undefined;
      this.#recoverInBackground().catch((error: unknown) => this.report(error));
    });
    this.#timer = { handle, at };
  }

  #later(ms: number, run: () => void): NodeJS.Timeout {
    return outsideTransaction(() => setTimeout(run, ms).unref());
  }

  /** A row that cannot be deleted now does no harm, and recovery deletes it later. */
  #deleteFinished(): Promise<unknown> {
    clearTimeout(this.#forgetTimer);
    this.#forgetTimer = undefined;
    return this.#track(forget(this.#finished.splice(0)));
  }

  #track<T>(work: Promise<T>): Promise<T> {
    this.#running.add(work);
    return work.finally(() => this.#running.delete(work));
  }
}
