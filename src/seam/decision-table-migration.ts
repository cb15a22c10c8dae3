import type { MigrationInterface, QueryRunner } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { databaseOf } from '../dialect/databases';
import type { DecisionTables } from '../dialect/decision-tables';
import { dataSourceOf } from './lookup';

/** Makes the tables of `jta`, for applications that may not run DDL. List it in each unit. */
export class DecisionTableMigration implements MigrationInterface {
  // TypeORM orders migrations by the time at the end of their name. This one sorts before any other.
  readonly name = 'TypeormUnitsDecisionTable1000000000000';

  async up(runner: QueryRunner): Promise<void> {
    for (const sql of tablesOf(runner).createSql()) await runner.query(sql);
  }

  async down(runner: QueryRunner): Promise<void> {
    const { decisions, identity } = tablesOf(runner);
    const rows = (await runner.query(`SELECT id FROM ${decisions} LIMIT 1`)) as unknown[];
    if (rows.length > 0) {
      throw new ConfigurationError(
        `${decisions} still holds decisions, which recovery may need. Run recovery first.`,
      );
    }
    for (const table of [decisions, identity]) await runner.query(`DROP TABLE ${table}`);
  }
}

function tablesOf(runner: QueryRunner): DecisionTables {
  const dataSource = dataSourceOf(runner.manager);
  const tables = databaseOf(dataSource.options).tables?.(dataSource);
  if (tables) return tables;
  throw new ConfigurationError(
    `'jta' needs PostgreSQL or SQLite, not '${dataSource.options.type}'.`,
  );
}
