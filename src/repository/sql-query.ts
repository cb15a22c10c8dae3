/** Runs the SQL of a `@Query`, and shapes its result. */
import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { scan } from '../dialect/scanner';
import { plainStatement, type Result } from '../dialect/statement';
import { QueryDerivationError, wrongPageSort } from '../query/errors';
import { Access } from '../managed/access';
import { protectAllBut } from '../query/load';
import { toOrder } from '../query/sort';
import type { Table } from '../query/table';
import { execute } from '../seam/execute';
import { atMostOne, type Run } from './derive';
import { NamedSql } from './named-sql';
import { checkRequest, pageOf } from './page';
import { write } from './write';

export const QUERY_RESULTS = ['rows', 'entities', 'one', 'page', 'scalar', 'affected'] as const;
export type QueryResult = (typeof QUERY_RESULTS)[number];

export function sqlQuery(table: Table, sql: string, result: QueryResult, label: string): Run {
  if (result === 'page') return pagedQuery(table, sql, label);
  const named = new NamedSql(table, sql, label);
  const shape = async (manager: EntityManager, answer: Result): Promise<unknown> => {
    const rows = answer.rows as ObjectLiteral[];
    if (result === 'rows') return rows;
    if (result === 'affected') return answer.affected ?? 0;
    if (result === 'entities') return toEntities(table, manager, rows, label);
    const row = atMostOne(rows, label);
    if (result === 'scalar') return row && Object.values<unknown>(row)[0];
    return row && hasKey(table.metadata, row)
      ? (await toEntities(table, manager, rows, label))[0]
      : row;
  };
  const { syntax } = table.sql;
  const run: Run = async (manager, args) => {
    const [text, values] = named.bind(args);
    return shape(manager, await execute(table.unit, manager, plainStatement(text, syntax), values));
  };
  if (plainStatement(sql, syntax).kind !== 'write') return run;
  return (manager, args) => write(label, manager, () => run(manager, args));
}

/** Its method takes the parameters, if the SQL has any, and then the request. */
function pagedQuery(table: Table, sql: string, label: string): Run {
  const { metadata, driver, unit } = table;
  const { syntax } = table.sql;
  if (plainStatement(sql, syntax).kind === 'write')
    throw new QueryDerivationError(`The @Query of ${label} gives a page, so it must be a SELECT.`);
  const end = scan(sql, syntax).tokens.at(-1);
  const named = new NamedSql(
    table,
    end && sql[end.start] === ';' ? sql.slice(0, end.start) : sql,
    label,
  );

  return async (manager, args) => {
    const { page, size, sort } = checkRequest(table, args.at(-1), label);
    const [text, values] = named.bind(args.slice(0, -1));
    const rowsOf = async (query: string): Promise<ObjectLiteral[]> =>
      (await execute(unit, manager, plainStatement(query, syntax), values)).rows as ObjectLiteral[];
    // A line of its own ends a comment.
    const from = `FROM (${text}\n) ${driver.escape('q')}`;
    const order = toOrder(metadata, sort ?? {}, label);
    const sorted = (order.length > 0 ? table.totalOrder(order) : []).map(({ path, direction }) => {
      if (path.relations.length > 0)
        throw wrongPageSort(`${label} cannot sort by '${path.name}', of a relation.`);
      const ref = `${driver.escape('q')}.${driver.escape(path.column.databaseName)}`;
      return `${table.sql.comparable(path.column, ref)} ${direction}`;
    });
    const all = sorted.length > 0 ? `SELECT * ${from} ORDER BY ${sorted.join(', ')}` : text;
    const rows = await rowsOf(`${all}\nLIMIT ${size} OFFSET ${page * size}`);
    const isEntity = rows[0] && hasKey(metadata, rows[0]);
    const items = isEntity ? await toEntities(table, manager, rows, label) : rows;
    return pageOf(items, page, size, async () =>
      Number((await rowsOf(`SELECT COUNT(*) AS total ${from}`))[0]!.total),
    );
  };
}

function hasKey({ primaryColumns }: EntityMetadata, row: ObjectLiteral): boolean {
  return primaryColumns.every(({ databaseName }) => databaseName in row);
}

async function toEntities(
  { metadata, driver, unit }: Table,
  manager: EntityManager,
  rows: readonly ObjectLiteral[],
  label: string,
): Promise<ObjectLiteral[]> {
  if (rows[0] && !hasKey(metadata, rows[0])) {
    throw new QueryDerivationError(
      `The @Query of ${label} must select the key of ${metadata.name}, under its name in the table.`,
    );
  }
  const entities = rows.map((row) => {
    const kind: unknown =
      metadata.discriminatorColumn && row[metadata.discriminatorColumn.databaseName];
    const own =
      metadata.childEntityMetadatas.find((c) => c.discriminatorValue === kind) ?? metadata;
    const entity = own.create(manager.queryRunner, { fromDeserializer: true }) as ObjectLiteral;
    for (const column of own.columns) {
      const isOfSubclass = own.childEntityMetadatas.some(({ target }) => target === column.target);
      if (column.isVirtual || !column.isSelect || isOfSubclass || !(column.databaseName in row))
        continue;
      column.setEntityValue(entity, driver.prepareHydratedValue(row[column.databaseName], column));
    }
    return entity;
  });

  const runner = manager.queryRunner ?? unit.dataSource.createQueryRunner();
  try {
    await runner.broadcaster.broadcast('Load', metadata, entities);
  } finally {
    if (runner !== manager.queryRunner) await runner.release();
  }
  const { columns } = metadata;
  const loaded = columns.filter((c) => c.isSelect && c.databaseName in (rows[0] ?? {}));
  const isPartial = columns.some(
    (c) => c.isSelect && !c.isVirtual && !c.isVirtualProperty && !loaded.includes(c),
  );
  if (isPartial) protectAllBut(metadata, loaded, entities);
  return Access.of(unit, manager)?.adopt({ metadata, isPartial }, entities) ?? entities;
}
