import { DataSource, InstanceChecker, type DataSourceOptions } from 'typeorm';
import { ConfigurationError, messageOf } from '../base/errors';
import { ignore } from '../base/maybe-promise';
import { redact, safeCause } from '../config/redact';
import { databaseOf, DATABASES } from '../dialect/databases';
import type { UnitHost } from '../unit/host';
import { Unit } from '../unit/unit';
import { joinDataSource, type Seam } from './seam';

export interface OpenUnit {
  readonly unit: Unit;
  readonly seam: Seam;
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
  const message = `units.${name} could not be opened: ${redact(messageOf(error), options)}.${hint}${globHint(options, error)}`;
  return new ConfigurationError(message, safeCause(error, options));
}

function globHint(options: DataSourceOptions, error: unknown): string {
  const { name, code } = Object(error) as { name?: string; code?: string };
  if (name !== 'SyntaxError' && code !== 'ERR_UNKNOWN_FILE_EXTENSION') return '';
  const glob = [options.entities, options.subscribers, options.migrations]
    .flatMap((list) => Object.values<unknown>(list ?? []))
    .find((entry): entry is string => typeof entry === 'string' && /\b[cm]?ts\b/.test(entry));
  return glob
    ? ` TypeORM gives the files of '${glob}' to Node's own loader, past a runner such as Vitest. ` +
        `Import the classes, and list them in place of the glob.`
    : '';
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
    const unit = new Unit(
      name,
      dataSource,
      await databaseOf(dataSource.options).open(context),
      host,
    );
    const seam = joinDataSource(unit);
    const close = async (): Promise<void> => {
      await unit.close();
      // One that we made keeps its seam, so that late work is told that the unit is closed.
      if (dataSource === source) seam.leave();
      if (ours?.isInitialized) await ours.destroy();
    };
    return { unit, seam, close };
  } catch (error) {
    await ours?.destroy().catch(ignore);
    throw openingError(name, source, error);
  }
}
