/** `BaseEntity.reload()` is to drop an entity's changes, which its read would otherwise write. */
import { BaseEntity, type ObjectLiteral } from 'typeorm';
import { defineMethods } from '../base/override';
import { dataSourceOf, unitOfDataSource } from '../seam/lookup';

export function manageReload(entity: ObjectLiteral): void {
  if (entity instanceof BaseEntity && Object.isExtensible(entity))
    defineMethods(entity, { reload });
}

/** It looks its context up, since the entity outlives that and must not keep it in memory. */
async function reload(this: BaseEntity, ...args: []): Promise<void> {
  const type = this.constructor as typeof BaseEntity;
  const unit = unitOfDataSource(dataSourceOf(type.getRepository().manager));
  const level = unit?.frame().level;
  if (level && !level.ended) level.transaction.contexts?.dropChanges(unit, this);
  return type.prototype.reload.apply(this, args);
}
