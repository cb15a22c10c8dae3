/** The table that writers fill, and the check of it, which reads through plain TypeORM. */
import { DataSource, type DataSourceOptions } from 'typeorm';
import { openUnits } from 'typeorm-units';
import type { Tally } from './writer';

export type Sources = Record<string, DataSourceOptions>;

export interface Audit {
  readonly stored: number;
  /** In some of the units that it wrote to, but not in all. */
  readonly split: number;
  /** Acknowledged, but in no unit. */
  readonly lost: number;
  /** Prepared branches and decision rows. */
  readonly leftOver: number;
}

const PREPARED = 'SELECT gid FROM pg_prepared_xacts WHERE database = current_database()';

export async function withDataSource<T>(
  options: DataSourceOptions,
  work: (dataSource: DataSource) => Promise<T>,
): Promise<T> {
  const dataSource = await new DataSource(options).initialize();
  return work(dataSource).finally(() => dataSource.destroy());
}

export async function createBooks(sources: Sources): Promise<void> {
  const sql = 'CREATE TABLE entry (id text PRIMARY KEY, units text NOT NULL)';
  for (const options of Object.values(sources)) {
    await withDataSource(options, (dataSource) => dataSource.query(sql));
  }
}

/** Starts the application once more, which recovers, and then counts. */
export async function audit(sources: Sources, { committed }: Tally): Promise<Audit> {
  await (await openUnits({ units: sources, strategy: 'jta' })).close();

  const missingFrom = new Map<string, Set<string>>();
  let leftOver = 0;
  for (const [unit, options] of Object.entries(sources)) {
    await withDataSource(options, async (dataSource) => {
      const rows = (sql: string) => dataSource.query<{ id: string; units: string }[]>(sql);
      for (const { id, units } of await rows('SELECT id, units FROM entry')) {
        if (!missingFrom.has(id)) missingFrom.set(id, new Set(units.split(',')));
        missingFrom.get(id)!.delete(unit);
      }
      leftOver += (await rows('SELECT id FROM typeorm_units_decisions')).length;
      if (options.type === 'postgres') leftOver += (await rows(PREPARED)).length;
    });
  }
  return {
    stored: missingFrom.size,
    split: [...missingFrom.values()].filter(({ size }) => size > 0).length,
    lost: [...committed].filter((id) => !missingFrom.has(id)).length,
    leftOver,
  };
}
