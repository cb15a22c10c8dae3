import { AsyncLocalStorage } from 'node:async_hooks';
import { ConfigurationError, TransactionStateError, WaitTimeoutError } from '../base/errors';
import type { ErrorSink } from '../base/report';
import { Roster } from '../base/roster';
import { noSuchUnit } from '../base/suggest';
import { settlesWithin } from '../base/timers';
import type { Settings } from '../config/config';
import { classifyError } from '../dialect/classify';
import { Coordinator } from '../strategy/coordinator';
import { jta } from '../strategy/jta';
import { resourceLocal } from '../strategy/resource-local';
import { abort } from '../transaction/completion';
import type { Host } from '../transaction/host';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { TransactionOptions } from '../transaction/options';
import type { TransactionStrategy } from '../transaction/strategy';
import type { Unit } from './unit';

/** What the units of one config share: their settings, and the transactions that run in them. */
export class UnitHost implements Host {
  readonly units = new Map<string, Unit>();
  readonly coordinator: Coordinator;
  readonly waitTimeoutMs: number;
  readonly onError: ErrorSink['onError'];
  /** Set by a container: the unit that a produced qualifier stands for at this moment. */
  resolveQualifier: ((qualifier: string) => Unit | undefined) | undefined;
  /** In a test's sandbox a commit is only a savepoint's release, which cannot be prepared. */
  isSandboxed = false;
  readonly #running = new Roster<ManagedTransaction>();
  #drained: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;
  /** Costs nothing until shutdown enters it. */
  readonly #shutdownWork = new AsyncLocalStorage<true>();

  constructor(readonly settings: Settings) {
    this.waitTimeoutMs = settings.waitTimeoutMs;
    this.onError = settings.onError;
    this.coordinator = new Coordinator(this, settings.recoveryIntervalMs);
  }

  get lateWork(): Settings['lateWork'] {
    return this.settings.lateWork;
  }

  get running(): ManagedTransaction[] {
    return [...this.#running];
  }

  strategy(choice: TransactionOptions['strategy']): TransactionStrategy {
    const chosen = choice ?? this.settings.strategy;
    if (chosen === 'resource-local') return resourceLocal;
    const strategy = chosen === 'jta' ? jta : chosen;
    return this.isSandboxed && strategy.twoPhase ? resourceLocal : strategy;
  }

  isRetryable(error: unknown): boolean {
    const kind = classifyError(error);
    return kind === 'deadlock' || kind === 'serialization';
  }

  unit(name: string | undefined): Unit {
    const { units } = this;
    const unit = units.get(name ?? this.settings.defaultUnit ?? '');
    if (unit) return unit;
    throw new ConfigurationError(`There is ${noSuchUnit(name, [...units.keys()])}`);
  }

  refersTo(qualifier: string, unit: Unit): boolean {
    return (this.resolveQualifier?.(qualifier) ?? this.units.get(qualifier)) === unit;
  }

  /** Lets a transaction use these units, or says why it may not. */
  admit(transaction: ManagedTransaction, unit: string): void {
    const { hosts, root } = transaction;
    if (hosts.includes(this)) return;
    // What a running transaction needs in order to finish is not new work.
    const isNeeded = (): boolean =>
      transaction.suspended.some((waiting) => this.#running.has(waiting)) ||
      this.#shutdownWork.getStore() === true;
    if (this.#drained && !isNeeded()) throw this.closedError(unit);

    const [first] = hosts;
    const isLocal = (host: Host): boolean => host.strategy(transaction.strategy) === resourceLocal;
    if (first && !(isLocal(first) && isLocal(this))) {
      throw new TransactionStateError(
        `The ${root.label} cannot use unit '${unit}', which another config has opened. Only ` +
          `'resource-local' commits across configs. Declare all its units in one.`,
      );
    }
    hosts.push(this);
    this.#running.add(transaction);
  }

  finished(transaction: ManagedTransaction): void {
    this.#running.delete(transaction);
    if (this.#running.size === 0) this.#onIdle?.();
  }

  closedError(unit: string): TransactionStateError {
    return new TransactionStateError(
      `Unit '${unit}' takes no new work: close() has been called. Stop taking requests before ` +
        `you close the units.`,
    );
  }

  /** Refuses new transactions, waits for running ones, and rolls back those that take too long. */
  drain(): Promise<void> {
    return (this.#drained ??= this.#finishRunning());
  }

  /** Runs clean-up code that may still begin transactions, although the units are drained. */
  async duringShutdown(work: () => Promise<void>): Promise<void> {
    try {
      await this.#shutdownWork.run(true, work);
    } finally {
      this.#shutdownWork.disable();
      await this.#finishRunning();
    }
  }

  async #finishRunning(): Promise<void> {
    if (await this.#idleInTime()) return;
    for (const { root } of this.running) {
      const message =
        `The ${root.label} is rolled back: it was still running ${this.waitTimeoutMs} ms after ` +
        `close(). Let it finish before you close the units, or raise waitTimeoutMs.`;
      abort(root, new WaitTimeoutError(message));
    }
    await this.#idleInTime();
  }

  async #idleInTime(): Promise<boolean> {
    if (this.#running.size === 0) return true;
    const idle = new Promise<void>((resolve) => (this.#onIdle = resolve));
    return settlesWithin(idle, this.waitTimeoutMs);
  }
}
