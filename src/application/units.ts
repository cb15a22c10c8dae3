import type { DataSource, DataSourceOptions, EntityManager } from 'typeorm';
import { aBoolean, checkedOptions } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { shared } from '../base/shared';
import { readConfig } from '../config/check-config';
import type { Settings, UnitsConfig } from '../config/config';
import { declarationsOf } from '../container/declarations';
import { entityRules } from '../entity/extension';
import type { Jobs } from '../jobs/jobs';
import { managedEntities } from '../managed/extension';
import { compiledFinders } from '../query/finders';
import { fastManagerSaves } from '../query/manager-save';
import { partlyLoadedEntities } from '../query/partly-loaded';
import { compiledSaveReads } from '../query/save-reads';
import { impliedUnit, isRepository, repositoryOn } from '../repository/instances';
import { joinedMigrations } from '../seam/migrations';
import { queryCacheBySettings, readOnlyQueryCache } from '../seam/query-cache';
import type { RecoveryOptions, RecoveryReport } from '../strategy/recovery';
import { unitDataSources, unitsAreOpening } from '../transaction/warnings';
import { UnitSet } from './unit-set';

const sets = shared('unit sets', () => new WeakMap<Units, UnitSet>());

/** The open units of one config. Where a name is left out, the default unit is meant. */
export class Units {
  /** Made by `openUnits()`. */
  protected constructor() {}

  get jobs(): Jobs {
    return unitSetOf(this).jobs;
  }

  /** It joins whatever transaction is current when it is used, so it can be kept. */
  manager(name?: string): EntityManager {
    return this.dataSource(name).manager;
  }

  dataSource(name?: string): DataSource {
    return unitSetOf(this).host.unit(name).dataSource;
  }

  /**
   * The one instance of a repository class on a unit. Without a name the unit is that of its
   * `@Unit`, or the only one that maps its entity, or the default. Nothing is injected into it.
   */
  repository<T extends { readonly manager: EntityManager }>(
    type: abstract new () => T,
    name?: string,
  ): T {
    if (!isRepository(type)) {
      throw new ConfigurationError(
        'repository() needs a class that extends CrudRepository(Entity).',
      );
    }
    const { host } = unitSetOf(this);
    const qualifier = name ?? declarationsOf(type).unit;
    return repositoryOn(
      type,
      qualifier === undefined ? impliedUnit(type, host) : host.unit(qualifier),
    ) as T;
  }

  /** Finishes the `jta` branches that a crash has left. Safe at any time, in any process. */
  async recover(options: RecoveryOptions = {}): Promise<RecoveryReport> {
    const checked = checkedOptions(options, { dryRun: aBoolean }, 'recover()');
    return unitSetOf(this).host.coordinator.recover(checked);
  }

  /** Refuses new transactions, gives running ones `waitTimeoutMs` to finish, and disconnects. */
  close(): Promise<void> {
    return unitSetOf(this).close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** The library without the container. A `DataSource`, or its options, is one unit named `default`. */
export async function openUnits(
  config: UnitsConfig | DataSource | DataSourceOptions,
): Promise<Units> {
  const { settings, problems } = readSettings(config);
  if (problems.length > 0) throw new ConfigurationError(problems);
  return openChecked(settings);
}

/** @internal */
export function readSettings(config: unknown): ReturnType<typeof readConfig> {
  return readConfig(config, (dataSource) => unitDataSources.has(dataSource));
}

/** @internal */
export async function openChecked(settings: Settings): Promise<Units> {
  unitsAreOpening();
  const units = Reflect.construct(Units, []) as Units;
  sets.set(
    units,
    await UnitSet.open(settings, [
      entityRules,
      compiledFinders,
      partlyLoadedEntities,
      compiledSaveReads,
      queryCacheBySettings,
      fastManagerSaves,
      managedEntities,
      readOnlyQueryCache,
      joinedMigrations,
    ]),
  );
  return units;
}

/** @internal */
export function unitSetOf(units: Units): UnitSet {
  return sets.get(units)!;
}
