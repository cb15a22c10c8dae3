import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Unit } from '../unit/unit';
import { auditedFields, type Field } from './auditing';
import type { Journal } from './journal';
import type { Picture } from './picture';
import { Validation, type Write } from './validation';

const known = new WeakMap<EntityMetadata, EntityRules>();

/** What has to happen before an entity of one kind is written, whichever way it is written. */
export class EntityRules {
  readonly createdBy: readonly Field[];
  readonly modifiedBy: readonly Field[];
  readonly auditFields: readonly Field[];
  /** Whether `prepare` has anything to do. */
  readonly needsPreparing: boolean;
  readonly #validation: Validation | undefined;

  private constructor(
    private readonly unit: Unit,
    private readonly metadata: EntityMetadata,
  ) {
    const isAudited = unit.host.settings.currentUser !== undefined;
    this.createdBy = isAudited ? auditedFields(metadata, 'CreatedBy') : [];
    this.modifiedBy = isAudited ? auditedFields(metadata, 'ModifiedBy') : [];
    this.auditFields = [...this.createdBy, ...this.modifiedBy];
    this.#validation = Validation.of(unit, metadata);
    this.needsPreparing = !!this.#validation || this.auditFields.length > 0;
  }

  static of(unit: Unit, metadata: EntityMetadata): EntityRules {
    let rules = known.get(metadata);
    // A data source outlives the units that it has been part of.
    if (rules?.unit !== unit) known.set(metadata, (rules = new EntityRules(unit, metadata)));
    return rules;
  }

  /** What validation needs to know of an entity before its listeners. */
  given(before: Picture): ObjectLiteral | undefined {
    return this.#validation?.given(before);
  }

  /** Fills in who writes, then validates. */
  async prepare(entity: ObjectLiteral, journal: Journal, write: Write): Promise<void> {
    const fields = write.isUpdate ? this.modifiedBy : this.auditFields;
    const user = fields.length > 0 ? await this.currentUser() : undefined;
    if (user !== undefined) this.fill(entity, journal, fields, user);
    await this.#validation?.check(entity, write);
  }

  async currentUser(): Promise<unknown> {
    return (await this.unit.host.settings.currentUser!()) ?? undefined;
  }

  fill(entity: ObjectLiteral, journal: Journal, fields: readonly Field[], user: unknown): void {
    journal.record(this.metadata, entity, () => {
      for (const field of fields) field.setEntityValue(entity, user);
    });
  }
}
