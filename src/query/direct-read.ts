/** Reads entities from rows that are arrays, without a query runner and without listeners. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import { Compiled } from './compiled';
import { reuseOf, type Sought } from './compiled-read';
import { columnRef } from './conditions';
import { EntityTree } from './entity-tree';
import type { Reading } from './reading';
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

  /**
   * Absent where TypeORM has to make or hear of an entity, or the text depends on the values. `count`
   * becomes the last column of each row.
   */
  static of(
    table: Table,
    builder: Builder,
    sought: Sought,
    count?: Builder,
  ): DirectRead | undefined {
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
    if (count) selected.push(`(${count.getQuery()})`);
    builder.select([]).setParameters(count?.getParameters() ?? {});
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

  /** `onTotal` is for one that counts. Without a row it is not called. */
  entities(
    manager: EntityManager,
    values: readonly unknown[],
    onTotal: Reading['onTotal'],
  ): MaybePromise<ObjectLiteral[]> {
    return andThen(this.compiled.run(manager, values), (result) => {
      const rows = result.rows as unknown[][];
      if (onTotal && rows[0]) onTotal(Number(rows[0].at(-1)));
      return this.#entities(rows, manager);
    });
  }

  #entities(rows: unknown[][], { queryRunner }: EntityManager): ObjectLiteral[] {
    const { tree } = this;
    if (this.#mappers.length > 1) return tree.entities(rows, queryRunner, true);
    const entities: ObjectLiteral[] = [];
    for (const row of rows) entities.push(tree.mapper.toEntity(row, queryRunner));
    return entities;
  }
}
