/** The entities that one shape of a manager's find options gives. */
import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Unit } from '../unit/unit';
import { Compiled, Slot } from './compiled';
import { CompiledRead, leadsToOneRow, type ReadOptions, type Sought } from './compiled-read';
import { groupBy, keyNamesOf } from './entity-tree';
import { rerun, type Builder } from './template';

type Values = readonly unknown[];

export interface Found {
  readonly isCurrent: boolean;
  /** Gives nothing, having told no listener, where TypeORM has to read again. */
  entities(
    manager: EntityManager,
    runner: QueryRunner,
    values: Values,
  ): Promise<ObjectLiteral[] | undefined>;
}

export interface Asked extends Sought {
  /** Whether subscribers hear the statements, which must then be TypeORM's. */
  readonly isHeard: boolean;
  /** How many values each run has. */
  readonly arity: number;
}

const WITHOUT_PAGE = { take: undefined, skip: undefined };
/** TypeORM reads a page's rows as raw ones: it adds no key that `select` has left out. */
const AS_PAGE: ReadOptions = { getter: 'getRawMany' };

export function compileFind(unit: Unit, builder: Builder, asked: Asked): Found | undefined {
  const { take, skip, joinAttributes, lockMode, mainAlias, allOrderBys } = builder.expressionMap;
  const { isByKey } = asked;
  const asPage = { ...asked, ...AS_PAGE };
  if (!(take || skip) || joinAttributes.length === 0) return inOneStep(unit, builder, asked);

  // For a page with joins, TypeORM first selects the distinct keys.
  const keys = mainAlias!.metadata.primaryColumns.map((c) => `${builder.alias}.${c.propertyPath}`);
  const isOrdinary =
    !asked.isHeard &&
    mainAlias!.metadata.tableType !== 'view' &&
    [...keys, ...Object.keys(allOrderBys)].every((path) => sortsAsSelected(builder, path));
  if (isOrdinary && isByKey && take && !skip)
    return inOneStep(unit, rerun(builder, {}, WITHOUT_PAGE), asPage, () => 1);
  // With a lock, TypeORM locks the rows outside the page too.
  if (!isOrdinary || lockMode || !joinAttributes.every(leadsToOneRow))
    return inTwoSteps(unit, builder, asked.arity);
  const orderBys = { ...allOrderBys };
  for (const key of keys) orderBys[key] ??= 'ASC';
  const page = rerun(builder, {}, { ...WITHOUT_PAGE, limit: take, offset: skip, orderBys });
  return inOneStep(unit, page, { ...asPage, isByKey: false }, (rows) => rows.length);
}

/** `expected` is the number of entities in the rows, unless the table lacks the key that is mapped. */
function inOneStep(
  unit: Unit,
  builder: Builder,
  options: ReadOptions,
  expected?: (rows: readonly unknown[]) => number,
): Found | undefined {
  const read = CompiledRead.of(unit, builder, options);
  if (!read) return undefined;
  const keyNames = keyNamesOf(unit, builder.alias, builder.expressionMap.mainAlias!.metadata);
  return {
    get isCurrent() {
      return read.isCurrent;
    },
    async entities(manager, runner, values) {
      const rows = await read.rowsOn(runner, values);
      if (expected && rows.length > 1 && groupBy(rows, keyNames).length !== expected(rows))
        return undefined;
      // Snapshots cost, and it is mostly a lone entity that is loaded in order to be saved.
      return read.load(manager, runner, rows, rows.length === 1);
    },
  };
}

function inTwoSteps(unit: Unit, builder: Builder, arity: number): Found | undefined {
  const { primaryColumns } = builder.expressionMap.mainAlias!.metadata;
  if (primaryColumns.length !== 1) return undefined;
  const parameters = { ...builder.expressionMap.parameters, page_keys: new Slot(arity) };
  const among = (list: string): CompiledRead | undefined => {
    const condition = `${builder.alias}.${primaryColumns[0]!.propertyPath} IN (${list})`;
    const settings = { ...WITHOUT_PAGE, parameters, extraAppendedAndWhereCondition: condition };
    return CompiledRead.of(unit, rerun(builder, {}, settings), AS_PAGE);
  };
  const page = Compiled.of(unit, builder, 'getMany');
  const [amongNumbers, amongValues] = [among(':page_keys'), among(':...page_keys')];
  if (!page || !amongNumbers || !amongValues) return undefined;
  return {
    get isCurrent() {
      return amongValues.isCurrent;
    },
    async entities(manager, runner, values) {
      const keys = (await page.rows(runner, values)).map((row) => Object.values<unknown>(row)[0]);
      if (keys.length === 0) return [];
      const [read, list] = keys.every((key) => typeof key === 'number')
        ? [amongNumbers, (): string => keys.join(', ')]
        : [amongValues, keys];
      return read.load(manager, runner, await read.rowsOn(runner, [...values, list]), false);
    },
  };
}

/** TypeORM sorts a page by what it has selected, and fails where that lacks the column. */
function sortsAsSelected({ expressionMap }: Builder, path: string): boolean {
  const [alias = '', property = ''] = path.split(/\.(.*)/s);
  const { metadata } = expressionMap.findAliasByName(alias);
  const column = metadata.findColumnWithPropertyPathStrict(property);
  if (!column || column.spatialFeatureType || /json|geo/.test(String(column.type))) return false;
  return expressionMap.selects.some(
    ({ selection }) => selection === path || (selection === alias && column.isSelect),
  );
}
