import type { Extension } from '../seam/seam';
import { RuleBroadcaster } from './broadcaster';
import { managerMethods } from './manager-methods';
import { EntityRules } from './rules';

/** Gives a unit validation, optimistic locking and auditing. */
export const entityRules: Extension = (seam) => {
  const { unit } = seam;
  seam.useBroadcaster(RuleBroadcaster);
  const hasRules = unit.dataSource.entityMetadatas.some(
    (metadata) => metadata.versionColumn ?? EntityRules.of(unit, metadata).needsPreparing,
  );
  if (hasRules) seam.extendManagers((base) => managerMethods(unit, base));
};
