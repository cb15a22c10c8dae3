import type { Driver, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { QuerySql } from '../dialect/query-sql';
import type { Unit } from '../unit/unit';
import type { Ordering } from './criteria';
import { findPath, isToMany, pathTo, type PropertyPath } from './property-path';
import { compiles } from './read-cache';
import { RowMapper } from './row-mapper';

/** One entity in one unit: what all its queries have in common. */
export class Table {
  readonly metadata: EntityMetadata;
  readonly driver: Driver;
  readonly sql: QuerySql;
  /** None for a view. */
  readonly keys: readonly PropertyPath[];
  /** Whether eager relations may give an entity several rows. */
  readonly joinsMany: boolean;
  /** Whether statements may be compiled once, and sent past the query builder. */
  readonly isDirect: boolean;
  /** Absent where only TypeORM can make the entities. */
  readonly mapper: RowMapper | undefined;

  constructor(
    readonly unit: Unit,
    entity: EntityTarget<ObjectLiteral>,
  ) {
    const { dataSource } = unit;
    if (!dataSource.hasMetadata(entity)) {
      throw new ConfigurationError(
        `Unit '${unit.name}' does not map ${entityName(entity)}. Add it to that unit's entities, ` +
          `or name another unit.`,
      );
    }
    const metadata = (this.metadata = dataSource.getMetadata(entity));
    this.driver = dataSource.driver;
    this.sql = unit.dialect.querySql;
    this.keys = metadata.primaryColumns.map(pathTo);
    this.joinsMany = joinsMany(metadata, []);
    this.isDirect = !!this.sql.direct && compiles(unit);
    this.mapper = this.isDirect ? RowMapper.of(unit, metadata) : undefined;
  }

  /** An order without ties: the given one, or else the entity's own, and then the key. */
  totalOrder(given: readonly Ordering[]): Ordering[] {
    const keys = this.keys.length > 0 ? this.keys : this.metadata.columns.map(pathTo);
    const order = [
      ...(given.length > 0 ? given : this.#ownOrder()),
      ...keys.map((path): Ordering => ({ path, direction: 'ASC' })),
    ];
    return order.filter(({ path }, at) => order.findIndex((o) => o.path.name === path.name) === at);
  }

  /** Subscribers may be added at any time, so this is asked at each call. */
  hasSubscriber(events: readonly string[], { target } = this.metadata): boolean {
    const { subscribers } = this.unit.dataSource;
    if (subscribers.length === 0) return false;
    return subscribers.some((subscriber) => {
      if (!events.some((event) => event in subscriber)) return false;
      const heard = subscriber.listenTo?.();
      if (!heard || heard === Object || heard === target) return true;
      return Object.prototype.isPrototypeOf.call(heard, target);
    });
  }

  #ownOrder(): Ordering[] {
    return Object.entries(this.metadata.orderBy ?? {}).flatMap(([name, how]) => {
      const column = this.metadata.findColumnWithDatabaseName(name);
      const path = findPath(this.metadata, name) ?? (column && pathTo(column));
      if (!path) return [];
      return typeof how === 'string'
        ? { path, direction: how }
        : { path, direction: how.order, nulls: how.nulls };
    });
  }
}

export function entityName(entity: EntityTarget<ObjectLiteral>): string {
  if (typeof entity === 'string') return entity;
  return 'options' in entity && typeof entity !== 'function'
    ? entity.options.name
    : (entity as { name: string }).name;
}

function joinsMany(metadata: EntityMetadata, above: readonly EntityMetadata[]): boolean {
  if (above.includes(metadata)) return false;
  return metadata.eagerRelations.some(
    (relation) =>
      isToMany(relation) || joinsMany(relation.inverseEntityMetadata, [...above, metadata]),
  );
}
