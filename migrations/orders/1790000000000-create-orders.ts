import { Table, type MigrationInterface, type QueryRunner } from 'typeorm';

const id = {
  name: 'id',
  type: 'integer',
  isPrimary: true,
  isGenerated: true,
  generationStrategy: 'increment',
} as const;

// TypeORM's Table, and not SQL, so that it runs on PostgreSQL and SQLite alike.
export class CreateOrders1790000000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const { driver } = runner.manager.connection;
    const { createDate, createDateDefault } = driver.mappedDataTypes;
    await runner.createTable(
      new Table({
        name: 'parts',
        columns: [
          id,
          { name: 'sku', type: 'text' },
          { name: 'name', type: 'text' },
          { name: 'price_cents', type: 'integer' },
          { name: 'stock', type: 'integer' },
          { name: 'version', type: 'integer' },
          { name: 'modified_by', type: 'text', isNullable: true },
        ],
        uniques: [{ name: 'parts_sku_key', columnNames: ['sku'] }],
      }),
    );
    await runner.createTable(
      new Table({
        name: 'orders',
        columns: [
          id,
          { name: 'customer', type: 'text' },
          { name: 'email', type: 'text' },
          { name: 'total_cents', type: 'integer' },
          { name: 'created_at', type: createDate as string, default: createDateDefault },
          { name: 'created_by', type: 'text', isNullable: true },
        ],
      }),
    );
    await runner.createTable(
      new Table({
        name: 'order_lines',
        columns: [
          id,
          { name: 'order_id', type: 'integer' },
          { name: 'sku', type: 'text' },
          { name: 'name', type: 'text' },
          { name: 'price_cents', type: 'integer' },
          { name: 'quantity', type: 'integer' },
        ],
        indices: [{ name: 'order_lines_order_id_idx', columnNames: ['order_id'] }],
        foreignKeys: [
          {
            name: 'order_lines_order_id_fkey',
            columnNames: ['order_id'],
            referencedTableName: 'orders',
            referencedColumnNames: ['id'],
          },
        ],
      }),
    );
  }

  async down(runner: QueryRunner): Promise<void> {
    for (const table of ['order_lines', 'orders', 'parts']) await runner.dropTable(table);
  }
}
