import type { EntityMetadata, ObjectLiteral } from 'typeorm';

/** The same text for every object that stands for one row. */
export function rowKey(
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  columns = metadata.primaryColumns,
): string {
  const values = columns.map((column) => {
    const value = column.getEntityValue(entity, true) as object | string | number | bigint;
    return typeof value === 'object' ? value : String(value);
  });
  return JSON.stringify([metadata.tablePath, ...values]);
}
