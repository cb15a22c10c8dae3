import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { anArray, aFunction, checkKeys, must, type Check } from '../../base/checks';
import { ConfigurationError } from '../../base/errors';
import type { UnitsConfig } from '../../config/config';

/** `units` may be left out where `takeOver` gives them all. */
export type ModuleConfig = Partial<UnitsConfig>;

export interface UnitsModuleOptions extends ModuleConfig {
  /** Names of `@nestjs/typeorm` data sources that become units. One without a name is `'default'`. */
  readonly takeOver?: readonly string[];
}

export interface UnitsModuleAsyncOptions extends Pick<UnitsModuleOptions, 'takeOver'> {
  readonly imports?: ModuleMetadata['imports'];
  readonly inject?: FactoryProvider['inject'];
  readonly useFactory: (...injected: never[]) => ModuleConfig | Promise<ModuleConfig>;
}

export interface UnitsFeatureOptions {
  /** The modules that export what the repositories inject, unless they are global. */
  readonly imports?: ModuleMetadata['imports'];
}

const takeOver = must(
  `an array of the names of data sources, such as ['default']`,
  (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
);

export const ROOT_CHECKS = { imports: anArray, inject: anArray, useFactory: aFunction, takeOver };
export const FEATURE_CHECKS = { imports: anArray };

export function checkOptions(
  method: string,
  options: unknown,
  checks: Record<string, Check>,
): void {
  const problems: string[] = [];
  const refuse = (problem: string): number => problems.push(`UnitsModule.${method}(): ${problem}`);
  if (typeof options === 'object' && options !== null) checkKeys(options, checks, refuse);
  else refuse('the options must be an object.');
  if (problems.length > 0) throw new ConfigurationError(problems);
}
