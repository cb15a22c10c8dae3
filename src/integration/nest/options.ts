import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import { aFunction, anArray, anArrayOf } from '../../base/checks';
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

const takeOver = anArrayOf('string', `an array of the names of data sources, such as ['default']`);

export const ROOT_CHECKS = { imports: anArray, inject: anArray, useFactory: aFunction, takeOver };
export const FEATURE_CHECKS = { imports: anArray };
