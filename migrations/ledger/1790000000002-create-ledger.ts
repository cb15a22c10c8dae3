import { Table, type MigrationInterface, type QueryRunner } from 'typeorm';

export class CreateLedger1790000000002 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.createTable(
      new Table({
        name: 'entries',
        columns: [
          {
            name: 'id',
            type: 'integer',
            isPrimary: true,
            isGenerated: true,
            generationStrategy: 'increment',
          },
          { name: 'order_id', type: 'integer' },
          { name: 'account', type: 'text' },
          { name: 'amount_cents', type: 'integer' },
        ],
        uniques: [{ name: 'entries_order_id_account_key', columnNames: ['order_id', 'account'] }],
      }),
    );
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.dropTable('entries');
  }
}
