import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Frame } from '../transaction/context';
import { onRollback } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { auditedFields, type Field } from './auditing';
import { Validation } from './validation';

export type Change = 'insert' | 'update' | 'remove';

const known = new WeakMap<EntityMetadata, EntityRules>();

/** What has to happen before an entity of one kind is written, whichever way it is written. */
export class EntityRules {
  readonly createdBy: readonly Field[];
  readonly modifiedBy: readonly Field[];
  readonly auditFields: readonly Field[];
  /** Whether `prepare` has anything to do. */
  readonly needsPreparing: boolean;
  readonly #validation: Validation | undefined;
  /** What TypeORM changes in the object that it writes. */
  readonly #touched: Record<Change, readonly Field[]>;

  private constructor(
    private readonly unit: Unit,
    metadata: EntityMetadata,
  ) {
    const isAudited = unit.host.settings.currentUser !== undefined;
    this.createdBy = isAudited ? auditedFields(metadata, 'CreatedBy') : [];
    this.modifiedBy = isAudited ? auditedFields(metadata, 'ModifiedBy') : [];
    this.auditFields = [...this.createdBy, ...this.modifiedBy];
    this.#validation = Validation.of(unit, metadata);
    this.needsPreparing = !!this.#validation || this.auditFields.length > 0;

    const inserted = metadata.getInsertionReturningColumns().filter((c) => !c.isVirtual);
    const updated = inserted.filter((c) => c.isVersion || c.isUpdateDate || c.asExpression);
    this.#touched = {
      insert: [...inserted, ...this.auditFields],
      update: [...updated, ...this.modifiedBy],
      remove: metadata.primaryColumns.filter((c) => !c.isVirtual),
    };
  }

  static of(unit: Unit, metadata: EntityMetadata): EntityRules {
    let rules = known.get(metadata);
    // A data source outlives the units that it has been part of.
    if (rules?.unit !== unit) known.set(metadata, (rules = new EntityRules(unit, metadata)));
    return rules;
  }

  /** Fills in who writes, then validates. `stored` is the row that an update finds. */
  async prepare(entity: ObjectLiteral, isUpdate: boolean, stored?: ObjectLiteral): Promise<void> {
    await this.audit(entity, isUpdate ? this.modifiedBy : this.auditFields);
    await this.#validation?.check(entity, isUpdate, stored);
  }

  /** Gives whether there is a current user. */
  async audit(entity: ObjectLiteral, fields: readonly Field[]): Promise<boolean> {
    const user = fields.length > 0 ? await this.unit.host.settings.currentUser!() : undefined;
    if (user === undefined || user === null) return false;
    for (const field of fields) field.setEntityValue(entity, user);
    return true;
  }

  /** Takes generated values out of the object again if its write is rolled back. */
  restoreOnRollback(frame: Frame, entity: ObjectLiteral, change: Change, more?: Field): void {
    const fields = more ? [...this.#touched[change], more] : this.#touched[change];
    if (fields.length === 0) return;
    const before = fields.map((field) => field.getEntityValue(entity));
    onRollback(frame, this.unit.name, () => {
      fields.forEach((field, index) => {
        const value = before[index];
        // What the caller gave to an insert is the caller's to change.
        if (change === 'insert' && value !== undefined) return;
        if (field.getEntityValue(entity) !== value) field.setEntityValue(entity, value);
      });
    });
  }
}
