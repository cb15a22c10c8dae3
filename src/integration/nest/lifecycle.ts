import type { OnApplicationShutdown, OnModuleDestroy } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { UnitSet } from '../../application/unit-set';
import { openChecked, unitSetOf, type Units } from '../../application/units';
import { overrideMethods } from '../../base/override';
import type { Settings } from '../../config/config';

/** Opens the units of one application, and closes them after everything that may use them. */
export class Lifecycle implements OnModuleDestroy, OnApplicationShutdown {
  /** Stays unset if a test has overridden `Units`. */
  #units: Units | undefined;

  get defaultUnit(): string | undefined {
    return this.#units && unitSetOf(this.#units).settings.defaultUnit;
  }

  async open(settings: Settings, modules: ModulesContainer): Promise<Units> {
    const units = (this.#units = await openChecked(settings));
    drainBeforeDestroy(unitSetOf(units));
    shutDownLast(modules);
    return units;
  }

  /** The first of Nest's phases of shutdown. */
  async onModuleDestroy(): Promise<void> {
    const jobs = this.#units && unitSetOf(this.#units).jobs;
    jobs?.stop();
    await jobs?.idle();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.#units?.close();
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
 * their order to that of the imports. This makes it: the others, `@nestjs/typeorm`, the units.
 */
function shutDownLast(modules: ModulesContainer): void {
  for (const module of modules.values()) {
    if (module.providers.has(Lifecycle)) module.distance = Infinity;
    else if (module.name !== 'TypeOrmCoreModule') {
      module.distance = Math.min(module.distance, Number.MAX_SAFE_INTEGER);
    }
  }
}
