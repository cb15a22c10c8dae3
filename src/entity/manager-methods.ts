import type { EntityManager, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { isObject, isPlain } from '../base/objects';
import { frameOf, routeOf } from '../seam/lookup';
import { runWrite } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { EntityRules } from './rules';
import { standInFor } from './stand-in';
import { updateAtVersion, wheresToGuard, type Update } from './update';
import { upsertWithRules } from './upsert';
import { refusesConflicts } from './versions';

type Methods = Pick<EntityManager, 'update' | 'upsert'>;

/** The methods of a manager whose rules no event can keep. They stand in front of `base`. */
export function managerMethods(unit: Unit, base: Methods): Methods {
  const { dataSource } = unit;
  // A target may also be the name of a table that no entity maps.
  const metadataOf = (target: EntityTarget<ObjectLiteral>): EntityMetadata | undefined =>
    dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;
  const whole = <T>(manager: EntityManager, name: string, write: () => Promise<T>): Promise<T> => {
    const frame = frameOf(manager);
    const isBegunByHand =
      !frame.level && routeOf(manager.queryRunner)?.connection.isInRawTransaction;
    return isBegunByHand ? write() : runWrite(`${name}() on unit '${unit.name}'`, write, frame);
  };

  return {
    update(this: EntityManager, target, criteria, values: ObjectLiteral, ...rest) {
      const update: Update = (where, set) =>
        base.update.call(this, target, where, set as never, ...rest);
      const metadata = metadataOf(target);
      const wheres =
        metadata && refusesConflicts(unit) && wheresToGuard(metadata, criteria, values);
      if (!wheres) {
        const isAudited = metadata && EntityRules.of(unit, metadata).modifiedBy.length > 0;
        return update(
          criteria,
          isAudited && isObject(values) && isPlain(values) ? standInFor(metadata, values) : values,
        );
      }
      return whole(this, 'update', () =>
        updateAtVersion(unit, this, metadata, wheres, values, update),
      );
    },

    upsert(this: EntityManager, target, given: ObjectLiteral | ObjectLiteral[], conflict) {
      const send = (): ReturnType<Methods['upsert']> =>
        base.upsert.call(this, target, given as never, conflict as never);
      const metadata = metadataOf(target);
      if (!metadata || !conflict) return send();
      const isVersioned = metadata.versionColumn && refusesConflicts(unit);
      if (!isVersioned && EntityRules.of(unit, metadata).auditFields.length === 0) return send();
      const options = Array.isArray(conflict) ? { conflictPaths: conflict } : conflict;
      return whole(this, 'upsert', () =>
        upsertWithRules({ unit, manager: this, metadata, rows: [given].flat(), options, send }),
      );
    },
  };
}
