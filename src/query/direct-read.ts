/** Reads entities from rows that are arrays, without a query runner and without listeners. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import type { Result } from '../dialect/statement';
import { Compiled } from './compiled';
import { reuseOf, type Sought } from './compiled-read';
import { columnRef } from './conditions';
import { EntityTree } from './entity-tree';
import type { RowMapper } from './row-mapper';
import type { Table } from './table';
import type { Builder } from './template';

const LOAD_EVENTS = ['afterLoad'];

export class DirectRead {
  readonly #mappers: readonly RowMapper[];

  private constructor(
    private readonly table: Table,
    private readonly compiled: Compiled,
    private readonly tree: EntityTree,
  ) {
    this.#mappers = tree.mappers;
  }

  /** Absent where TypeORM has to make or hear of an entity, or the text depends on the values. */
  static of(table: Table, builder: Builder, sought: Sought): DirectRead | undefined {
    const { unit, sql, metadata } = table;
    const isJoined = builder.expressionMap.relationLoadStrategy === 'join';
    if (!isJoined && metadata.eagerRelations.length > 0) return undefined;
    const selected: string[] = [];
    const select = (alias: string, column: Column): number =>
      selected.push(sql.direct!.read(column, columnRef(table, builder.escape(alias), column))) - 1;
    const tree = EntityTree.of(unit, builder, select);
    if (!tree || tree.mappers.some(({ metadata }) => metadata.afterLoadListeners.length > 0))
      return undefined;
    const reuse = reuseOf(builder, tree, sought);
    builder.select([]);
    selected.forEach((expression, at) => builder.addSelect(expression, `c${at}`));
    const compiled = Compiled.of(unit, builder, 'getRawMany', reuse);
    return compiled?.isFixed ? new DirectRead(table, compiled, tree) : undefined;
  }

  get isCurrent(): boolean {
    return this.compiled.isCurrent;
  }

  /** Whether a subscriber wants to hear of one of its entities. */
  get isHeard(): boolean {
    for (const { metadata } of this.#mappers)
      if (this.table.hasSubscriber(LOAD_EVENTS, metadata)) return true;
    return false;
  }

  entities(manager: EntityManager, values: readonly unknown[]): MaybePromise<ObjectLiteral[]> {
    return andThen(this.compiled.run(manager, values), (result) => this.#entities(result, manager));
  }

  #entities({ rows }: Result, { queryRunner }: EntityManager): ObjectLiteral[] {
    const { tree } = this;
    if (this.#mappers.length > 1) return tree.entities(rows as unknown[][], queryRunner, true);
    const entities: ObjectLiteral[] = [];
    for (const row of rows) entities.push(tree.mapper.toEntity(row as unknown[], queryRunner));
    return entities;
  }
}
