/** Makes whole entities, and those that are joined to them, from a builder's rows. */
import { types } from 'node:util';
import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import type { Unit } from '../unit/unit';
import { RowMapper } from './row-mapper';
import type { Builder } from './template';

type Rows = readonly ObjectLiteral[];
/** Where a row has a value: under a name, or at an index. */
type Place = string | number;

interface Join {
  readonly relation: Relation;
  readonly isMany: boolean;
  readonly tree: EntityTree;
}

export class EntityTree {
  private constructor(
    readonly mapper: RowMapper,
    /** Those of the mapper's fields, and of the key. */
    private readonly places: readonly Place[],
    private readonly keyPlaces: readonly Place[],
    private readonly joins: readonly Join[],
  ) {}

  /** Absent where only TypeORM can make one of the entities, or only some columns are selected. */
  static of(
    unit: Unit,
    builder: Builder,
    placeOf = (alias: string, column: Column): Place => nameInRow(unit, alias, column),
    alias = builder.alias,
  ): EntityTree | undefined {
    const { expressionMap } = builder;
    const { metadata } = expressionMap.findAliasByName(alias);
    const selections = expressionMap.selects.map(({ selection }) => selection);
    const isWhole =
      selections.includes(alias) && !selections.some((name) => name.startsWith(`${alias}.`));
    const mapper = isWhole && RowMapper.of(unit, metadata);
    if (!mapper) return undefined;

    const places = mapper.fields.map(({ column }) => placeOf(alias, column));
    const keyPlaces = places.filter((_, at) => mapper.fields[at]!.column.isPrimary);
    const joins: Join[] = [];
    for (const join of expressionMap.joinAttributes) {
      if (join.mapToProperty) return undefined;
      if (join.parentAlias !== alias || !join.isSelected) continue;
      const { relation, isMany } = join;
      const tree = EntityTree.of(unit, builder, placeOf, join.alias.name);
      if (!tree || !relation || !metadata.relations.includes(relation)) return undefined;
      joins.push({ relation, isMany, tree });
    }
    return new EntityTree(mapper, places, keyPlaces, joins);
  }

  /** Of its own entity, and of all that are joined to it. */
  get mappers(): RowMapper[] {
    return [this.mapper, ...this.joins.flatMap(({ tree }) => tree.mappers)];
  }

  entities(rows: Rows, runner: QueryRunner | undefined, keepsSnapshots: boolean): ObjectLiteral[] {
    const entities: ObjectLiteral[] = [];
    for (const own of groupBy(rows, this.keyPlaces)) {
      const first = own[0]!;
      const columns = this.places.map((place): unknown => first[place]);
      // An outer join that has found nothing.
      if (columns.every(isNull)) continue;
      const entity = this.mapper.toEntity(columns, runner, keepsSnapshots);
      for (const { relation, isMany, tree } of this.joins) {
        const related = tree.entities(own, runner, keepsSnapshots);
        relation.setEntityValue(entity, isMany ? related : (related[0] ?? null));
      }
      entities.push(entity);
    }
    return entities;
  }
}

export function keyNamesOf(unit: Unit, alias: string, metadata: EntityMetadata): string[] {
  return metadata.primaryColumns.map((column) => nameInRow(unit, alias, column));
}

/** The rows of each entity, in the order in which they first appear. */
export function groupBy(rows: Rows, keyPlaces: readonly Place[]): Rows[] {
  if (rows.length === 1) return [rows];
  const groups = new Map<unknown, ObjectLiteral[]>();
  for (const row of rows) {
    const key =
      keyPlaces.length === 1
        ? comparable(row[keyPlaces[0]!])
        : JSON.stringify(keyPlaces.map((place) => comparable(row[place])));
    const group = groups.get(key);
    if (group) group.push(row);
    else groups.set(key, [row]);
  }
  return [...groups.values()];
}

function nameInRow({ dataSource }: Unit, alias: string, { databaseName }: Column): string {
  return DriverUtils.buildAlias(dataSource.driver, undefined, alias, databaseName);
}

function comparable(value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  return types.isUint8Array(value) ? Buffer.from(value).toString('hex') : JSON.stringify(value);
}

function isNull(value: unknown): boolean {
  return value === null;
}
