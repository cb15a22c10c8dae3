import type { EntityManager } from 'typeorm';
import type { UnitExtension } from '../application/unit-set';
import { RuleBroadcaster } from './broadcaster';
import { managerMethods } from './manager-methods';
import { EntityRules } from './rules';

/** Gives a unit validation, optimistic locking and auditing. */
export const entityRules: UnitExtension = (unit) => {
  const { dataSource } = unit;
  unit.Broadcaster = RuleBroadcaster;

  const hasRules = dataSource.entityMetadatas.some(
    (metadata) => metadata.versionColumn ?? EntityRules.of(unit, metadata).needsPreparing,
  );
  if (hasRules) {
    // The unit's own prototype, which stands in front of TypeORM's.
    const prototype = Object.getPrototypeOf(dataSource.manager) as EntityManager;
    const base = Object.create(
      Object.getPrototypeOf(prototype) as object,
      Object.getOwnPropertyDescriptors(prototype),
    ) as EntityManager;
    for (const [name, value] of Object.entries(managerMethods(unit, base))) {
      Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
    }
  }
  // Both changes lie on top of the seam, and go when it does.
  return () => {};
};
