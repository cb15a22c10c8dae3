import type { Driver, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Witness } from '../dialect/direct-sql';
import type { Column, QuerySql } from '../dialect/query-sql';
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

/** An entity in one unit. */
interface Mapped {
  readonly metadata: EntityMetadata;
  readonly driver: Driver;
  readonly sql: QuerySql;
}

const VERBATIM = new Set<unknown>([String, 'varchar', 'text', 'uuid', 'int', 'integer', 'bigint']);
const AS_DESERIALIZER = { fromDeserializer: true };

/** Makes from rows of columns the entities that TypeORM's `find` would make. */
export class RowMapper {
  readonly fields: readonly Field[];
  /** Whether each column can be proved unchanged, so that a snapshot is of use. */
  readonly keepsSnapshots: boolean;
  readonly #mustFreeze: boolean;

  private constructor(private readonly table: Mapped) {
    const { metadata, driver, sql } = table;
    this.fields = metadata.columns
      .filter(({ isSelect, isVirtual }) => isSelect && !isVirtual)
      .map((column) => ({
        column,
        property:
          column.embeddedMetadata || column.referencedColumn ? undefined : column.propertyName,
        isVerbatim: !column.transformer && VERBATIM.has(column.type),
        witness: column.isVirtualProperty
          ? undefined
          : sql.direct!.witness(column, driver.normalizeType(column)),
      }));
    this.keepsSnapshots = this.fields.every(({ witness }) => witness);
    this.#mustFreeze = this.fields.some(({ witness }) => witness?.freeze);
  }

  /** Absent for an entity that takes more than one row's columns to make. */
  static of(table: Mapped): RowMapper | undefined {
    const { metadata, driver } = table;
    const isSimple =
      metadata.primaryColumns.length > 0 &&
      metadata.primaryColumns.every(({ isSelect, isVirtual }) => isSelect && !isVirtual) &&
      !metadata.columns.some(({ type }) => driver.spatialTypes.includes(type)) &&
      !metadata.discriminatorColumn &&
      !needsMoreQueries(metadata) &&
      metadata.afterLoadListeners.length === 0;
    return isSimple ? new RowMapper(table) : undefined;
  }

  toEntity(row: readonly unknown[], runner: QueryRunner | undefined): ObjectLiteral {
    const { fields } = this;
    const entity = this.table.metadata.create(runner, AS_DESERIALIZER) as ObjectLiteral;
    if (this.keepsSnapshots) {
      const frozen = this.#mustFreeze ? fields.map((field, at) => freeze(field, row[at])) : row;
      Snapshot.keep(entity, this, frozen);
    }
    for (let at = 0; at < fields.length; at++) this.assign(entity, fields[at]!, row[at]);
    return entity;
  }

  assign(entity: ObjectLiteral, { column, property, isVerbatim }: Field, raw: unknown): void {
    const value: unknown = isVerbatim ? raw : this.table.driver.prepareHydratedValue(raw, column);
    if (property === undefined) column.setEntityValue(entity, value);
    else entity[property] = value;
  }
}

export function freeze({ witness }: Field, raw: unknown): unknown {
  return witness?.freeze ? witness.freeze(raw) : raw;
}

function needsMoreQueries(metadata: EntityMetadata): boolean {
  // TypeORM 0.3 has these as well.
  const { relationCounts = [] } = metadata as { relationCounts?: unknown[] };
  return metadata.eagerRelations.length + metadata.relationIds.length + relationCounts.length > 0;
}
