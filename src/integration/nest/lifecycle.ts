import type { OnApplicationShutdown } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { openChecked, unitSetOf, type Units } from '../../application/units';
import { overrideMethods } from '../../base/override';
import type { Settings } from '../../config/config';
import type { UnitHost } from '../../unit/host';

/** Opens the units of one application, and closes them after everything that may use them. */
export class Lifecycle implements OnApplicationShutdown {
  /** Stays unset if a test has overridden `Units`. */
  #units: Units | undefined;

  get defaultUnit(): string | undefined {
    return this.#units && unitSetOf(this.#units).settings.defaultUnit;
  }

  async open(settings: Settings, modules: ModulesContainer): Promise<Units> {
    const units = (this.#units = await openChecked(settings));
    drainBeforeDestroy(unitSetOf(units).host);
    shutDownLast(modules);
    return units;
  }

  async onApplicationShutdown(): Promise<void> {
    await this.#units?.close();
  }
}

/**
 * `@nestjs/typeorm` destroys its data sources in a hook of its own. They stay units until then, so
 * that late work is refused and does not run outside its transaction. Closing undoes the override.
 */
function drainBeforeDestroy(host: UnitHost): void {
  for (const { dataSource } of host.units.values()) {
    const destroyNow = dataSource.destroy.bind(dataSource);
    overrideMethods(dataSource, {
      async destroy(): Promise<void> {
        await host.drain();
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
