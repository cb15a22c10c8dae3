import type { Extension } from '../seam/seam';
import { RuleBroadcaster } from './broadcaster';
import { managerMethods } from './manager-methods';
import { EntityRules } from './rules';
import { saveMethods } from './save';

/** Gives a unit validation, optimistic locking and auditing, and objects that survive a rollback. */
export const entityRules: Extension = (seam) => {
  const { unit } = seam;
  seam.useBroadcaster(RuleBroadcaster);
  seam.extendInnermost((base) => saveMethods(unit, base));
  const hasRules = unit.dataSource.entityMetadatas.some(
    (metadata) => metadata.versionColumn ?? EntityRules.of(unit, metadata).auditFields.length > 0,
  );
  if (hasRules) seam.extendManagers((base) => managerMethods(unit, base));
};
