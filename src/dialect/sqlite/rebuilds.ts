/** TypeORM changes a SQLite table by making it anew, with the help of one named `temporary_…`. */
import type { QueryRunner } from 'typeorm';
import { overrideMethods } from '../../base/override';
import type { BrokenReference } from '../maintenance';

const MOVES_ASIDE = /^\s*ALTER TABLE .+ RENAME TO "temporary_[^"]+"\s*$/;
const MAKES_COPY = /^\s*CREATE TABLE (?:"[^"]+"\.)?"temporary_/;

export async function brokenReferences(runner: QueryRunner): Promise<BrokenReference[]> {
  return (await runner.query(
    `SELECT DISTINCT t.name AS child, k."table" AS parent
     FROM sqlite_master t, pragma_foreign_key_list(t.name) k
     WHERE t.type = 'table' AND NOT EXISTS
       (SELECT 1 FROM sqlite_master p WHERE p.name = k."table" COLLATE NOCASE)`,
  )) as BrokenReference[];
}

/**
 * Runs one direction of a migration so that a rebuilt table keeps its children. It fails if a
 * foreign key has followed a renamed table that was then dropped.
 */
export async function guardMigration<T>(runner: QueryRunner, step: () => Promise<T>): Promise<T> {
  const query = runner.query.bind(runner) as (...args: unknown[]) => Promise<unknown>;
  const isOn = async (pragma: string): Promise<boolean> =>
    Number(Object.values(((await query(`PRAGMA ${pragma}`)) as [object])[0])[0]) === 1;
  const renamed = new Set<string>();
  let hasSwitchedKeysOff = false;

  const restore = overrideMethods(runner, {
    async query(sql: string, ...rest: unknown[]): Promise<unknown> {
      for (const [, name] of sql.matchAll(/\bRENAME\s+TO\s+["'`[]?([^"'`\]\s;]+)/gi)) {
        renamed.add(name!);
      }
      const movesAside = MOVES_ASIDE.test(sql);
      const rebuilds = movesAside || MAKES_COPY.test(sql);
      // TypeORM switches them off only for a transaction, and DROP TABLE would cascade.
      if (rebuilds && !runner.isTransactionActive && (await isOn('foreign_keys'))) {
        await runner.beforeMigration();
        hasSwitchedKeysOff = true;
      }
      if (!movesAside || (await isOn('legacy_alter_table'))) return query(sql, ...rest);
      // Otherwise foreign keys, views and triggers follow the table to its new name.
      await query('PRAGMA legacy_alter_table = ON');
      return query(sql, ...rest).finally(() => query('PRAGMA legacy_alter_table = OFF'));
    },
  });
  let result: T;
  try {
    result = await step();
  } finally {
    restore();
    if (hasSwitchedKeysOff) await runner.afterMigration();
  }
  const references = renamed.size > 0 ? await brokenReferences(runner) : [];
  const broken = references.find(({ parent }) => renamed.has(parent));
  if (!broken) return result;
  throw new Error(
    `a foreign key of '${broken.child}' followed a renamed table to '${broken.parent}', which is ` +
      `gone. Run PRAGMA legacy_alter_table = ON before that RENAME, and = OFF after it`,
  );
}
