import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import { Compiled, Slot } from './compiled';
import { nameOfTable } from './proof';
import type { Table } from './table';

/** Stands in for `RETURNING`: reads these columns of the row whose key it is run with. */
export function compileReload(table: Table, columns: readonly Column[], condition = ''): Compiled {
  const { metadata, driver, sql } = table;
  const nameOf = ({ databaseName }: Column): string => driver.escape(databaseName);
  const slots: ObjectLiteral = {};
  const where = metadata.primaryColumns.map((column, at) => {
    slots[`v${at}`] = new Slot(at, column);
    return `${nameOf(column)} = :v${at}`;
  });
  const list = columns.map((column) => sql.direct!.read(column, nameOf(column)));
  const from = nameOfTable(table, metadata);
  const text = `SELECT ${list.join(', ')} FROM ${from} WHERE ${where.join(' AND ')}${condition}`;
  return new Compiled(table, text, slots);
}
