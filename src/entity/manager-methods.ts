import type {
  EntityManager,
  EntityMetadata,
  EntityTarget,
  ObjectLiteral,
  UpdateQueryBuilder,
} from 'typeorm';
import { frameOf } from '../seam/lookup';
import { runWrite } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { EntityRules } from './rules';
import { updateAtVersion, wheresToGuard, type Update } from './update';
import { upsertWithRules } from './upsert';
import { guardUpdate, refusesConflicts } from './versions';

type Methods = Pick<EntityManager, 'createQueryBuilder' | 'update' | 'upsert'>;

/** The methods of a manager whose rules no event can keep. They stand in front of `base`. */
export function managerMethods(unit: Unit, base: Methods): Methods {
  const { dataSource } = unit;
  // A target may also be the name of a table that no entity maps.
  const metadataOf = (target: EntityTarget<ObjectLiteral>): EntityMetadata | undefined =>
    dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;

  return {
    createQueryBuilder(this: EntityManager, ...args: []) {
      const builder = base.createQueryBuilder.apply(this, args);
      const { queryRunner } = this;
      if (!queryRunner || args.length > 0) return builder;
      const update = builder.update.bind(builder);
      builder.update = (...target: []) =>
        guardUpdate(unit, queryRunner, update(...target) as UpdateQueryBuilder<ObjectLiteral>);
      return builder;
    },

    update(this: EntityManager, target, criteria, values: ObjectLiteral, ...rest) {
      const update: Update = (where, set) =>
        base.update.call(this, target, where, copyIfPlain(set) as never, ...rest);
      const metadata = metadataOf(target);
      const wheres =
        metadata && refusesConflicts(unit) && wheresToGuard(metadata, criteria, values);
      if (!wheres) return update(criteria, values);
      return runWrite(
        `update() on unit '${unit.name}'`,
        () => updateAtVersion(unit, this, metadata, wheres, values, update),
        frameOf(this),
      );
    },

    upsert(this: EntityManager, target, given: ObjectLiteral | ObjectLiteral[], conflict) {
      const send = (): ReturnType<Methods['upsert']> =>
        base.upsert.call(this, target, given as never, conflict as never);
      const metadata = metadataOf(target);
      if (!metadata || !conflict) return send();
      if (!metadata.versionColumn && EntityRules.of(unit, metadata).auditFields.length === 0)
        return send();
      const paths = Array.isArray(conflict) ? conflict : conflict.conflictPaths;
      return runWrite(
        `upsert() on unit '${unit.name}'`,
        () => upsertWithRules({ unit, manager: this, metadata, rows: [given].flat(), paths, send }),
        frameOf(this),
      );
    },
  };
}

/** Auditing writes into the values, which may be a constant. An instance has listeners to keep. */
function copyIfPlain(values: ObjectLiteral | undefined): ObjectLiteral | undefined {
  return values && !Object.getPrototypeOf(Object.getPrototypeOf(values) ?? {})
    ? { ...values }
    : values;
}
