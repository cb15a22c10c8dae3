import type { Driver, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { DirectSql, Witness } from '../dialect/direct-sql';
import type { Column } from '../dialect/query-sql';
import type { Unit } from '../unit/unit';
import { Snapshot } from './snapshot';

/** A selected column, with what can be decided about it once. */
export interface Field {
  readonly column: Column;
  /** Its property, where that is directly on the entity and needs no more than an assignment. */
  readonly property: string | undefined;
  /** Whether the driver's value is the entity's. */
  readonly isVerbatim: boolean;
  readonly witness: Witness | undefined;
}

const VERBATIM = new Set<unknown>([String, 'varchar', 'text', 'uuid', 'int', 'integer', 'bigint']);
const AS_DESERIALIZER = { fromDeserializer: true };
const mappers = new WeakMap<Unit, WeakMap<EntityMetadata, RowMapper | undefined>>();

/** Makes from rows of columns the entities that TypeORM's `find` would make. */
export class RowMapper {
  readonly fields: readonly Field[];
  /** Whether each column can be proved unchanged, so that a snapshot is of use. */
  readonly keepsSnapshots: boolean;
  readonly #mustFreeze: boolean;

  private constructor(
    readonly metadata: EntityMetadata,
    private readonly driver: Driver,
    direct: DirectSql | undefined,
  ) {
    this.fields = metadata.columns
      .filter(({ isSelect, isVirtual }) => isSelect && !isVirtual)
      .map((column) => ({
        column,
        property:
          column.embeddedMetadata || column.referencedColumn ? undefined : column.propertyName,
        isVerbatim: !!direct && !column.transformer && VERBATIM.has(column.type),
        witness: direct?.witness(column, driver.normalizeType(column)),
      }));
    this.keepsSnapshots = this.fields.every(({ witness }) => witness);
    this.#mustFreeze = this.fields.some(({ witness }) => witness?.freeze);
  }

  /** The one that the entity has in the unit. Absent where only TypeORM can make it. */
  static of(unit: Unit, metadata: EntityMetadata): RowMapper | undefined {
    const known = mappers.get(unit) ?? new WeakMap<EntityMetadata, RowMapper | undefined>();
    if (!known.has(metadata)) {
      const { driver } = unit.dataSource;
      const { direct } = unit.dialect.querySql;
      const mapper = isSimple(metadata, driver)
        ? new RowMapper(metadata, driver, direct)
        : undefined;
      mappers.set(unit, known.set(metadata, mapper));
    }
    return known.get(metadata);
  }

  /** It sets no relation, and tells no listener. */
  toEntity(
    row: readonly unknown[],
    runner: QueryRunner | undefined,
    keepsSnapshot = true,
  ): ObjectLiteral {
    const { fields } = this;
    const entity = this.metadata.create(runner, AS_DESERIALIZER) as ObjectLiteral;
    if (keepsSnapshot && this.keepsSnapshots) {
      const frozen = this.#mustFreeze ? fields.map((field, at) => freeze(field, row[at])) : row;
      Snapshot.keep(entity, this, frozen);
    }
    for (let at = 0; at < fields.length; at++) this.assign(entity, fields[at]!, row[at]);
    return entity;
  }

  assign(entity: ObjectLiteral, { column, property, isVerbatim }: Field, raw: unknown): void {
    const value: unknown = isVerbatim ? raw : this.driver.prepareHydratedValue(raw, column);
    if (property === undefined) column.setEntityValue(entity, value);
    else entity[property] = value;
  }
}

export function freeze({ witness }: Field, raw: unknown): unknown {
  return witness?.freeze ? witness.freeze(raw) : raw;
}

function isSimple(metadata: EntityMetadata, { spatialTypes }: Driver): boolean {
  // TypeORM 0.3 has these as well.
  const { relationCounts = [] } = metadata as { relationCounts?: unknown[] };
  return (
    metadata.tableType !== 'view' &&
    metadata.primaryColumns.length > 0 &&
    metadata.primaryColumns.every(({ isSelect, isVirtual }) => isSelect && !isVirtual) &&
    !metadata.columns.some((c) => c.isVirtualProperty || spatialTypes.includes(c.type)) &&
    !metadata.discriminatorColumn &&
    metadata.relationIds.length + relationCounts.length === 0
  );
}
