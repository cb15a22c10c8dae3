import { InstanceChecker, type DataSource, type EntityManager } from 'typeorm';
import { openUnits } from '../../application/units';
import { ConfigurationError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import { overrideMethods } from '../../base/override';
import { report } from '../../base/report';
import { shared } from '../../base/shared';
import { didYouMean } from '../../base/suggest';
import { Turns } from '../../base/turns';
import { transactionArguments } from '../../seam/entity-manager';
import { unitOfDataSource } from '../../seam/lookup';
import { runInFrame } from '../../transaction/context';
import { runInTransaction } from '../../transaction/current';
import { promisedDataSources } from '../../transaction/warnings';
import type { Unit } from '../../unit/unit';
import { frameIn } from './frames';
import { allowStaleVersions } from './lenient';
import { enterTransaction, shareRunners, shareWithManagers } from './runners';
import { checkSettings, settings, type Settings } from './settings';
import { TransactionalError, type StorageDriver } from './vocabulary';

type Work = (manager: EntityManager) => Promise<unknown>;

/** Global, as the functions that it serves are. A fresh copy of the package starts with none. */
const added = new Map<string, AddedDataSource>();

/** Optional, as `AsyncLocalStorage` needs no setting up. A later call keeps what it does not name. */
export function initializeTransactionalContext(
  options?: Settings & { storageDriver?: StorageDriver; maxHookHandlers?: number },
): void {
  const checked = checkSettings(options ?? {}, 'initializeTransactionalContext()');
  const { waitTimeoutMs = settings.waitTimeoutMs } = checked;
  const open = [...added.values()].find((source) => source.unit && !source.waitTimeoutMs);
  if (open && waitTimeoutMs !== settings.waitTimeoutMs) {
    throw new ConfigurationError(
      `initializeTransactionalContext(): waitTimeoutMs comes too late for the data source ` +
        `'${open.name}'. Set it before addTransactionalDataSource().`,
    );
  }
  Object.assign(settings, checked);
  for (const source of added.values()) source.followSettings();
}

/** The data source may be initialised before this call or after it. */
export function addTransactionalDataSource(
  input:
    DataSource | { dataSource: DataSource; name?: string; patch?: boolean; waitTimeoutMs?: number },
): DataSource {
  const {
    dataSource,
    name = 'default',
    ...rest
  } = InstanceChecker.isDataSource(input) ? { dataSource: input } : input;
  const { waitTimeoutMs } = checkSettings(rest, 'addTransactionalDataSource()');
  for (const other of added.values()) {
    if (other.name !== name && other.dataSource !== dataSource) continue;
    throw new TransactionalError(
      `DataSource with name "${other.name}" has already been added. Give each data source one ` +
        `name of its own, or call deleteDataSourceByName() first.`,
    );
  }
  added.set(name, new AddedDataSource(name, dataSource, waitTimeoutMs));
  promisedDataSources.add(dataSource);
  return dataSource;
}

export function getDataSourceByName(name: string): DataSource | undefined {
  return added.get(name)?.dataSource;
}

export function deleteDataSourceByName(name: string): boolean {
  const source = added.get(name);
  if (source) promisedDataSources.delete(source.dataSource);
  void source?.leave();
  return added.delete(name);
}

/**
 * Gives a promise if the data source has yet to take part in transactions.
 * @internal
 */
export function unitNamed(name: string): Unit | Promise<Unit> {
  const source = added.get(name);
  if (source) return source.unit ?? source.join();
  throw new TransactionalError(
    `No data source is named '${name}'.${didYouMean(name, added.keys())} Call ` +
      `addTransactionalDataSource() before the application starts.`,
  );
}

/** What a data source that was deleted is still doing, for one that is added again at once. */
const leaving = shared('leaving', () => new WeakMap<DataSource, Promise<void>>());
/** Of two copies of the package that add one data source, only the first opens it. */
const opening = shared('opening', () => new WeakMap<DataSource, Turns>());

const followed = new WeakSet<DataSource>();

/** Installed for good, since a unit may have overridden the same methods by the time it is deleted. */
function followLifecycle(dataSource: DataSource): void {
  if (followed.has(dataSource)) return;
  followed.add(dataSource);
  if (!unitOfDataSource(dataSource)) shareWithManagers(dataSource);
  const initialize = dataSource.initialize.bind(dataSource);
  const destroy = dataSource.destroy.bind(dataSource);
  const entry = (): AddedDataSource | undefined =>
    [...added.values()].find((source) => source.dataSource === dataSource);
  dataSource.initialize = async () => {
    await initialize();
    await entry()?.join();
    return dataSource;
  };
  dataSource.destroy = async () => {
    await (entry()?.leave() ?? leaving.get(dataSource));
    await destroy();
  };
}

class AddedDataSource {
  /** Set while it takes part in transactions. */
  unit: Unit | undefined;
  #joined: Promise<Unit> | undefined;
  #checkVersions: (() => void) | undefined;
  #leave: (() => Promise<void> | undefined) | undefined;

  constructor(
    readonly name: string,
    readonly dataSource: DataSource,
    readonly waitTimeoutMs: number | undefined,
  ) {
    followLifecycle(dataSource);
    // A failure is met again, and reported, by the first transactional call.
    if (dataSource.isInitialized) this.join().catch(ignore);
  }

  followSettings(): void {
    this.#checkVersions?.();
    this.#checkVersions = this.unit && settings.lenient ? allowStaleVersions(this.unit) : undefined;
  }

  join(): Promise<Unit> {
    return (this.#joined ??= this.#open().catch((error: unknown) => {
      this.#joined = undefined;
      throw error;
    }));
  }

  leave(): Promise<void> {
    const left = this.#close().catch((error: unknown) => report(undefined, error));
    leaving.set(this.dataSource, left);
    return left;
  }

  async #open(): Promise<Unit> {
    const { name, dataSource } = this;
    await leaving.get(dataSource);
    if (!dataSource.isInitialized) {
      throw new TransactionalError(`The data source '${name}' has not been initialised.`);
    }
    const waitTimeoutMs = this.waitTimeoutMs ?? settings.waitTimeoutMs;
    // Its users have not asked for validation, and their entities may carry constraints.
    const config = { units: { [name]: dataSource }, validation: false, waitTimeoutMs };
    const turns = opening.get(dataSource) ?? new Turns();
    opening.set(dataSource, turns);
    const units = await turns.run(() =>
      unitOfDataSource(dataSource) ? undefined : openUnits(config),
    );
    const unit = unitOfDataSource(dataSource)!;
    if (this.waitTimeoutMs && this.waitTimeoutMs !== unit.waitTimeoutMs) {
      throw new ConfigurationError(
        `The data source '${name}' is already open as unit '${unit.name}', with a waitTimeoutMs of ` +
          `${unit.waitTimeoutMs}. Set it in the config that opens that unit.`,
      );
    }
    const restoreRunners = shareRunners(unit);
    const restoreFrames = unit.useFrames(() => frameIn(name));
    const restore = overrideMethods(dataSource, {
      transaction: (...args: unknown[]) => this.#independently(unit, args),
    });
    this.#leave = () => {
      restore();
      restoreFrames();
      restoreRunners();
      return units?.close();
    };
    this.unit = unit;
    this.followSettings();
    return unit;
  }

  async #close(): Promise<void> {
    await this.#joined?.catch(ignore);
    const leave = this.#leave;
    this.#joined = this.#leave = this.unit = undefined;
    this.followSettings();
    await leave?.();
  }

  /** Only the callback's own manager is in the new transaction; all else stays in the current one. */
  async #independently(unit: Unit, args: unknown[]): Promise<unknown> {
    const { name, dataSource } = this;
    const outer = frameIn(name);
    const { work, isolation } = transactionArguments(args);
    if (!outer.level || !work) return dataSource.manager.transaction(...(args as [Work]));

    const body = (): Promise<unknown> => {
      const { manager } = enterTransaction(unit)!;
      return runInFrame(outer, () => work(manager));
    };
    const options = {
      propagation: 'REQUIRES_NEW',
      isolation,
      name: 'dataSource.transaction',
    } as const;
    return runInFrame(outer, () => runInTransaction(body, options));
  }
}
