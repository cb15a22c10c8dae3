import type { Database } from '../database';
import { openPostgres, postgresSchema } from './dialect';
import { classifyPostgres } from './errors';
import { postgresJobs } from './jobs';
import { postgresMaintenance } from './maintenance';
import { checkPostgresOptions, POSTGRES_KEYS, withPostgresDefaults } from './options';
import { postgresTables } from './two-phase';

export const postgres: Database = {
  keys: POSTGRES_KEYS,
  check: checkPostgresOptions,
  withDefaults: withPostgresDefaults,
  open: openPostgres,
  classify: classifyPostgres,
  maintenance: postgresMaintenance,
  tables: (dataSource) => postgresTables(postgresSchema(dataSource)),
  jobs: (dataSource) => postgresJobs(postgresSchema(dataSource)),
};
