import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { checkedOptions } from '../../base/checks';
import { ConfigurationError } from '../../base/errors';
import { isObject } from '../../base/objects';
import { isRepository } from '../../repository/instances';
import { UnitJobsModule } from './lifecycle';
import {
  FEATURE_CHECKS,
  ROOT_CHECKS,
  type UnitsFeatureOptions,
  type UnitsModuleAsyncOptions,
  type UnitsModuleOptions,
} from './options';
import { repositoryProviders } from './repository-providers';
import { unitProviders } from './unit-providers';

type RepositoryClass = abstract new (...args: never[]) => { readonly manager: EntityManager };

/** Opens units for a Nest application, injects them, and closes them when it shuts down. */
@Module({})
export class UnitsModule {
  /** Import it once. `Units` and `@Unit` then work in every module. */
  static forRoot(options: UnitsModuleOptions): DynamicModule {
    if (!isObject(options)) {
      throw new ConfigurationError('UnitsModule.forRoot() needs a config: { units: { … } }.');
    }
    const { takeOver, ...config } = options;
    checkedOptions({ takeOver }, ROOT_CHECKS, 'UnitsModule.forRoot()');
    const names = Object.keys(config.units ?? {});
    return moduleOf({ global: true, imports: [UnitJobsModule] }, () =>
      unitProviders({ takeOver, useFactory: () => config }, names),
    );
  }

  /** `forRoot` with a config that other providers help to make. */
  static forRootAsync(options: UnitsModuleAsyncOptions): DynamicModule {
    checkedOptions(options, ROOT_CHECKS, 'UnitsModule.forRootAsync()');
    if (!options.useFactory) {
      throw new ConfigurationError('UnitsModule.forRootAsync() needs a useFactory.');
    }
    const { imports = [] } = options;
    return moduleOf({ global: true, imports: [...imports, UnitJobsModule] }, () =>
      unitProviders(options, []),
    );
  }

  /** Provides repositories to the module that imports it, by class and by qualifier. */
  static forFeature(
    repositories: readonly RepositoryClass[],
    options: UnitsFeatureOptions = {},
  ): DynamicModule {
    checkedOptions(options, FEATURE_CHECKS, 'UnitsModule.forFeature()');
    const wrong = Array.isArray(repositories) && repositories.findIndex((r) => !isRepository(r));
    if (wrong !== -1) {
      throw new ConfigurationError(
        `UnitsModule.forFeature() takes an array of classes that extend CrudRepository(Entity).` +
          (wrong === false ? '' : ` Position ${wrong} has ${nameOf(repositories[wrong])}.`),
      );
    }
    const { imports = [] } = options;
    return moduleOf({ imports }, () => repositories.flatMap(repositoryProviders));
  }
}

/** Getters, because the classes that ask for qualifiers may be defined after the module is. */
function moduleOf(rest: Partial<DynamicModule>, providers: () => Provider[]): DynamicModule {
  return {
    ...rest,
    module: UnitsModule,
    get providers() {
      return providers();
    },
    get exports() {
      return providers();
    },
  };
}

function nameOf(value: unknown): string {
  if (value === undefined) return 'undefined, and the likely cause is a circular import';
  return typeof value === 'function' ? value.name : `a value of type ${typeof value}`;
}
