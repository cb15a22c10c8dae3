import type { EntityManager, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { SelectQueryBuilderOption } from 'typeorm/query-builder/SelectQueryBuilderOption';
import type { Column } from '../dialect/query-sql';
import { pictureOf, valuesIn } from './picture';

/** An option of a builder: its entities do not become managed. */
export const UNMANAGED = 'typeorm-units unmanaged' as SelectQueryBuilderOption;

/** Reads rows as they are stored: also deleted ones, past the cache, and unheard by listeners. */
export function storedRows(
  manager: EntityManager,
  { target }: EntityMetadata,
  columns?: readonly Column[],
  alias = 'e',
): SelectQueryBuilder<ObjectLiteral> {
  const builder = manager.createQueryBuilder<ObjectLiteral>(target, alias);
  if (columns)
    builder.select(columns.map(({ propertyPath }) => `${builder.alias}.${propertyPath}`));
  return builder.withDeleted().cache(false).callListeners(false).setOption(UNMANAGED);
}

/** The row of values that have a key, with the columns that TypeORM has left out of `loaded`. */
export async function wholeRow(
  manager: EntityManager,
  metadata: EntityMetadata,
  values: ObjectLiteral,
  loaded: ObjectLiteral | undefined,
): Promise<ObjectLiteral | undefined> {
  const hidden = metadata.columns.filter(
    (c) => !c.isSelect && c.getEntityValue(values) !== undefined,
  );
  if (loaded && hidden.length === 0) return loaded;
  const isSql = metadata.primaryColumns.some(
    (key) => typeof key.getEntityValue(values) === 'function',
  );
  if (isSql || !metadata.hasId(loaded ?? values)) return loaded;
  const builder = storedRows(manager, metadata).whereInIds(
    metadata.getEntityIdMap(loaded ?? values),
  );
  for (const { propertyPath } of hidden) builder.addSelect(`${builder.alias}.${propertyPath}`);
  const [row] = await builder.getMany();
  if (!loaded || !row) return loaded ?? row;
  const whole = valuesIn(pictureOf(metadata, loaded));
  for (const column of hidden) column.setEntityValue(whole, column.getEntityValue(row));
  return whole;
}
