import { DataSource, InstanceChecker, type DataSourceOptions } from 'typeorm';
import { databaseOf, DATABASES } from '../dialect/databases';
import { ConfigurationError, messageOf } from '../base/errors';
import { report } from '../transaction/host';
import { ignore } from '../base/maybe-promise';
import { settlesWithin } from '../base/timers';
import type { UnitHost } from '../unit/host';
import { redact, safeCause } from '../config/redact';
import { joinDataSource } from './seam';
import { Unit } from '../unit/unit';

export interface OpenUnit {
  readonly unit: Unit;
  close(): Promise<void>;
}

export function toDataSource(
  source: DataSourceOptions | DataSource,
  waitTimeoutMs: number,
): DataSource {
  if (InstanceChecker.isDataSource(source)) return source;
  const options = DATABASES.get(source.type)?.withDefaults?.({ ...source }, waitTimeoutMs);
  return new DataSource((options ?? source) as DataSourceOptions);
}

/** Says why a unit did not open, without its password. */
export function openingError(
  name: string,
  source: DataSourceOptions | DataSource,
  error: unknown,
): ConfigurationError {
  const options = InstanceChecker.isDataSource(source) ? source.options : source;
  const unset = Object.entries(options).filter(([, value]) => value === undefined || value === '');
  const hint =
    unset.length > 0
      ? ` Its ${unset.map(([key]) => key).join(' and ')} has no value: is an environment variable not set?`
      : '';
  const message = `units.${name} could not be opened: ${redact(messageOf(error), options)}.${hint}`;
  return new ConfigurationError(message, safeCause(error, options));
}

export async function openUnit(
  name: string,
  source: DataSourceOptions | DataSource,
  host: UnitHost,
): Promise<OpenUnit> {
  const { waitTimeoutMs, preparedStatements } = host.settings;
  let ours: DataSource | undefined;
  try {
    const dataSource = toDataSource(source, waitTimeoutMs);
    if (!dataSource.isInitialized) ours = await dataSource.initialize();
    const context = { unit: name, dataSource, waitTimeoutMs, preparedStatements };
    const unit = new Unit(name, dataSource, await databaseOf(dataSource).open(context), host);
    const leave = joinDataSource(unit);
    const close = async (): Promise<void> => {
      await unit.sandbox?.rollback().catch((error: unknown) => report(host, error));
      await releaseConnections(unit);
      unit.dialect.close();
      // One that we made keeps its seam, so that late work is told that the unit is closed.
      if (dataSource === source) leave();
      if (ours?.isInitialized) await ours.destroy();
    };
    return { unit, close };
  } catch (error) {
    await ours?.destroy().catch(ignore);
    throw openingError(name, source, error);
  }
}

/** Statements outside a transaction get time to finish, too. */
async function releaseConnections(unit: Unit): Promise<void> {
  const pools = [...new Set([unit.pool, unit.replicaPool])];
  // A runner between two statements is about to send the next, so it gets a moment to release itself.
  const sweep = setInterval(() => unit.held.forEach((held) => void held.release()), 20);
  const empty = pools.map((pool) => new Promise<void>((resolve) => pool.whenEmpty(resolve)));
  await settlesWithin(Promise.all(empty), unit.host.waitTimeoutMs);
  clearInterval(sweep);
  for (const pool of pools) pool.close(() => unit.host.closedError(unit.name));
}
