import type { MigrationInterface, QueryRunner } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { RESERVED } from '../dialect/job-table';
import { dataSourceOf } from '../seam/lookup';
import { jobTableOf } from './store';

/** Makes the table of jobs, for applications that may not run DDL. List it in each unit that has jobs. */
export class JobTableMigration implements MigrationInterface {
  // TypeORM orders migrations by the time at the end of their name. This sorts before a user's.
  readonly name = 'TypeormUnitsJobTable1000000000001';

  async up(runner: QueryRunner): Promise<void> {
    await runner.query(jobTableOf(dataSourceOf(runner.manager)).createSql());
  }

  async down(runner: QueryRunner): Promise<void> {
    const { name } = jobTableOf(dataSourceOf(runner.manager));
    const jobs = `SELECT 1 FROM ${name} WHERE name NOT LIKE '${RESERVED}%' LIMIT 1`;
    if (((await runner.query(jobs)) as unknown[]).length > 0) {
      throw new ConfigurationError(`${name} still holds jobs. Let them run, or delete them first.`);
    }
    await runner.query(`DROP TABLE ${name}`);
  }
}
