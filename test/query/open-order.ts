/**
 * Where SQL leaves the order of rows open: among those that are equal in all that ORDER BY names.
 * Plain TypeORM is asked for the joined rows of a find, with those columns, to learn which they are.
 */
import type { DataSource, FindManyOptions } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils';
import type { Class } from './classes';
import { pictureOf, placeOf, type Arrange } from './picture';

export interface OpenOrder {
  /** Sorts each run of tied entities, and moves nothing else. */
  readonly arrange: Arrange;
  /** Equal for tied entities at the top of a result. */
  rankOf(entity: any): number | undefined;
  /** Without a join, TypeORM leaves it to the database which tied rows a LIMIT keeps. */
  readonly hasJoins: boolean;
}

export async function openOrderOf(
  plain: DataSource,
  target: Class,
  options: FindManyOptions,
): Promise<OpenOrder> {
  const { where, relations, order, withDeleted, loadEagerRelations } = options;
  const builder = plain
    .createQueryBuilder(target, target.name)
    .setFindOptions({ where, relations, order, withDeleted, loadEagerRelations });
  const { expressionMap } = builder;
  const joins = expressionMap.joinAttributes;
  const sorts = Object.keys(expressionMap.allOrderBys);
  const nameInRow = (path: string) => {
    const [alias, property] = path.split(/\.(.*)/);
    const column = expressionMap
      .findAliasByName(alias)
      .metadata.findColumnWithPropertyPath(property);
    return DriverUtils.buildAlias(plain.driver, undefined, alias, column!.databaseName);
  };
  const aliases = [builder.alias, ...joins.map(({ alias }) => alias.name)];
  const rows = await builder
    .select([...new Set([...aliases.map((a) => `${a}.label`), ...sorts])])
    .getRawMany();

  const ranks = new Map<string, number>();
  let [rank, previous] = [0, ''];
  for (const row of rows) {
    const values = JSON.stringify(sorts.map((path) => row[nameInRow(path)]));
    if (values !== previous) [rank, previous] = [rank + 1, values];
    const visit = (alias: string, above: string) => {
      const place = placeOf(above, row[nameInRow(`${alias}.label`)]);
      // An entity stands where its first row does.
      if (!ranks.has(place)) ranks.set(place, rank);
      for (const join of joins.filter(({ parentAlias }) => parentAlias === alias))
        visit(join.alias.name, `${place}.${join.relation!.propertyPath}`);
    };
    visit(builder.alias, '');
  }

  const arrange: Arrange = (items, place) => {
    // Values of a column keep their order. Ids of a relation come from a query without one.
    const isOfEntities = items.every((item) => plain.hasMetadata(item?.constructor.name ?? ''));
    if (!isOfEntities && !place.endsWith('Ids')) return items;
    // An entity whose label was not selected cannot be told from the others, and so ties with them.
    const rankOf = (item: any) => ranks.get(placeOf(place, item?.label));
    const text = (item: any) => item?.label ?? JSON.stringify(pictureOf(item, arrange));
    const runs: any[][] = [];
    for (const [at, item] of items.entries()) {
      if (at === 0 || rankOf(item) !== rankOf(items[at - 1])) runs.push([]);
      runs.at(-1)!.push(item);
    }
    return runs.flatMap((run) => run.sort((a, b) => text(a).localeCompare(text(b))));
  };
  return {
    arrange,
    rankOf: ({ label }) => ranks.get(placeOf('', label)),
    hasJoins: joins.length > 0,
  };
}
