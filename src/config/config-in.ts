import { InstanceChecker } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { isObject } from '../base/objects';
import { quoted } from '../base/suggest';

/**
 * The config that a value stands for, if any. It may be a config, one DataSource or its options, or
 * a module that exports one of these, as a `data-source.ts` does.
 */
export function configIn(value: unknown): object | undefined {
  if (!isObject(value)) return undefined;
  if ('units' in value) return value;
  if (InstanceChecker.isDataSource(value) || 'type' in value) return { units: { default: value } };
  const byDefault = 'default' in value ? configIn(value.default) : undefined;
  if (byDefault) return byDefault;

  const sources = Object.entries(value).filter(([, entry]) => InstanceChecker.isDataSource(entry));
  if (new Set(sources.map(([, source]: [string, unknown]) => source)).size > 1) {
    throw new ConfigurationError(
      `There are several data sources: ${quoted(sources.map(([name]) => name))}. ` +
        `Name each as a unit: defineConfig({ units: { … } }).`,
    );
  }
  return configIn(sources[0]?.[1]);
}
