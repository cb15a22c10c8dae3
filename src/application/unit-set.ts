import { ConfigurationError } from '../base/errors';
import { ignore } from '../base/maybe-promise';
import type { Settings } from '../config/config';
import { UnitJobs } from '../jobs/unit-jobs';
import { openUnit, type OpenUnit } from '../seam/open-unit';
import type { Extension } from '../seam/seam';
import { outsideTransaction } from '../transaction/context';
import { UnitHost } from '../unit/host';

/** The units of one config, from opening to closing. */
export class UnitSet {
  readonly host: UnitHost;
  readonly jobs: UnitJobs;
  readonly #open: OpenUnit[] = [];
  readonly #removers: (() => void)[] = [];
  #closed: Promise<void> | undefined;

  private constructor(readonly settings: Settings) {
    this.host = new UnitHost(settings);
    this.jobs = new UnitJobs(this.host);
  }

  /** If one unit fails to open, the others are closed. */
  static async open(settings: Settings, extensions: readonly Extension[]): Promise<UnitSet> {
    const set = new UnitSet(settings);
    try {
      await outsideTransaction(() => set.#openAll(extensions));
      return set;
    } catch (error) {
      await set.close().catch(ignore);
      throw error;
    }
  }

  /** Refuses new transactions and jobs, and waits for those that are running. */
  async drain(): Promise<void> {
    this.jobs.stop();
    await this.host.drain();
    await this.jobs.idle();
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  /** In turn, because two units may share a database and each may run migrations. */
  async #openAll(extensions: readonly Extension[]): Promise<void> {
    const { host } = this;
    const failures: ConfigurationError[] = [];
    for (const [name, source] of this.settings.units) {
      await openUnit(name, source, host).then(
        (opened) => this.#open.push(opened),
        (error: ConfigurationError) => failures.push(error),
      );
    }
    if (failures.length === 1) throw failures[0]!;
    if (failures.length > 1) throw new ConfigurationError(failures.map(({ message }) => message));

    const isTwoPhase = host.strategy(undefined).twoPhase === true;
    for (const { unit, seam } of this.#open) {
      host.units.set(unit.name, unit);
      if (unit.dialect.twoPhase || isTwoPhase) host.coordinator.participants.push(unit.participant);
      for (const extend of extensions) this.#removers.push(extend(seam) ?? ignore);
    }
    await host.coordinator.open(isTwoPhase);
  }

  async #close(): Promise<void> {
    await this.drain();
    this.jobs.close();
    await this.host.coordinator.close();
    const results = await Promise.allSettled(this.#open.map((opened) => opened.close()));
    for (const remove of this.#removers.reverse()) remove();
    const errors = results.flatMap((r) => (r.status === 'rejected' ? [r.reason as unknown] : []));
    if (errors.length > 1) throw new AggregateError(errors, 'Several units failed to close.');
    if (errors.length === 1) throw errors[0];
  }
}
