import { Inject, Module, type OnApplicationShutdown, type OnModuleDestroy } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { UnitSet } from '../../application/unit-set';
import { openChecked, unitSetOf, type Units } from '../../application/units';
import { overrideMethods } from '../../base/override';
import type { Settings } from '../../config/config';

/** Opens the units of one application, and closes them after everything that may use them. */
export class Lifecycle implements OnApplicationShutdown {
  /** Stays unset if a test has overridden `Units`. */
  #units: Units | undefined;

  get defaultUnit(): string | undefined {
    return this.#units && unitSetOf(this.#units).settings.defaultUnit;
  }

  async open(settings: Settings, modules: ModulesContainer): Promise<Units> {
    const units = (this.#units = await openChecked(settings));
    drainBeforeDestroy(unitSetOf(units));
    orderShutdown(modules);
    return units;
  }

  async endJobs(): Promise<void> {
    const jobs = this.#units && unitSetOf(this.#units).jobs;
    jobs?.stop();
    await jobs?.idle();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.#units?.close();
  }
}

/** Shuts down before all other modules, because a job may need any of their providers. */
@Module({})
export class UnitJobsModule implements OnModuleDestroy {
  constructor(@Inject(Lifecycle) private readonly lifecycle: Lifecycle) {}

  onModuleDestroy(): Promise<void> {
    return this.lifecycle.endJobs();
  }
}

/**
 * `@nestjs/typeorm` destroys its data sources in a hook of its own. They stay units until then, so
 * that late work is refused and does not run outside its transaction. Closing undoes the override.
 */
function drainBeforeDestroy(set: UnitSet): void {
  const { host } = set;
  for (const { dataSource } of host.units.values()) {
    const destroyNow = dataSource.destroy.bind(dataSource);
    overrideMethods(dataSource, {
      async destroy(): Promise<void> {
        await set.drain();
        await host.coordinator.close();
        await destroyNow();
      },
    });
  }
}

/**
 * Nest shuts modules down by rising `distance`, and gives all global ones the same, which leaves
 * their order to that of the imports. This makes it: jobs, the others, `@nestjs/typeorm`, the units.
 */
function orderShutdown(modules: ModulesContainer): void {
  for (const module of modules.values()) {
    if (module.providers.has(Lifecycle)) module.distance = Infinity;
    else if (module.metatype === UnitJobsModule) module.distance = -Infinity;
    else if (module.name !== 'TypeOrmCoreModule') {
      module.distance = Math.min(module.distance, Number.MAX_SAFE_INTEGER);
    }
  }
}
