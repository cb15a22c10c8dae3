import type { DataSource, EntityManager } from 'typeorm';
import type { RecoveryOptions, RecoveryReport } from './strategy/recovery';
import { ConfigurationError } from './transaction/errors';
import { readConfig } from './unit/check-config';
import type { Settings, UnitsConfig } from './unit/config';
import { UnitSet } from './unit/unit-set';

const sets = new WeakMap<Units, UnitSet>();

/** The open units of one config. Where a name is left out, the default unit is meant. */
export class Units {
  /** Made by `openUnits()`. */
  protected constructor() {}

  /** It joins whatever transaction is current when it is used, so it can be kept. */
  manager(name?: string): EntityManager {
    return this.dataSource(name).manager;
  }

  dataSource(name?: string): DataSource {
    return unitSetOf(this).get(name).dataSource;
  }

  /** Finishes the `jta` branches that a crash has left. Safe at any time, in any process. */
  recover(options?: RecoveryOptions): Promise<RecoveryReport> {
    return unitSetOf(this).host.coordinator.recover(options);
  }

  /** Refuses new transactions, gives running ones `waitTimeoutMs` to finish, and disconnects. */
  close(): Promise<void> {
    return unitSetOf(this).close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** The library without the container. */
export async function openUnits(config: UnitsConfig): Promise<Units> {
  const { settings, problems } = readConfig(config);
  if (problems.length > 0) throw new ConfigurationError(problems);
  return openChecked(settings);
}

/** @internal */
export async function openChecked(settings: Settings): Promise<Units> {
  const units = Reflect.construct(Units, []) as Units;
  sets.set(units, await UnitSet.open(settings, []));
  return units;
}

/** @internal */
export function unitSetOf(units: Units): UnitSet {
  return sets.get(units)!;
}
