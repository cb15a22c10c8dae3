import { quotedName } from '../scanner';
export type Row = Record<string, unknown>;
/** Runs one statement in the open transaction. */
export type Ask = (sql: string) => Promise<Row[]>;

const PARENT = 'typeorm_units_probe_parent';
const CHILD = 'typeorm_units_probe_child';

/**
 * Whether `COMMIT` would fail for a deferred foreign key. That depends on a counter of SQLite's,
 * and not on the rows: an orphan from an earlier day fails no commit. No SQL reads the counter, but
 * `DROP TABLE` deletes the rows of a table with a deferred key first only if it is not zero.
 */
export async function hasViolations(ask: Ask): Promise<boolean> {
  const value = async (sql: string): Promise<number> =>
    Number(Object.values((await ask(sql))[0]!)[0]);
  if (!(await value('PRAGMA foreign_keys'))) return false;
  if (!(await value('PRAGMA defer_foreign_keys')) && !(await hasDeferredKeys(ask))) return false;

  const isQueryOnly = await value('PRAGMA query_only');
  if (isQueryOnly) await ask('PRAGMA query_only = OFF');
  try {
    await ask(`CREATE TEMP TABLE ${PARENT} (id PRIMARY KEY)`);
    await ask(
      `CREATE TEMP TABLE ${CHILD} (id PRIMARY KEY, parent REFERENCES ${PARENT} ` +
        `DEFERRABLE INITIALLY DEFERRED) WITHOUT ROWID`,
    );
    await ask(`INSERT INTO temp.${CHILD} VALUES (1, NULL)`);
    const before = await value('SELECT total_changes()');
    await ask(`DROP TABLE temp.${CHILD}`);
    await ask(`DROP TABLE temp.${PARENT}`);
    return (await value('SELECT total_changes()')) !== before;
  } finally {
    if (isQueryOnly) await ask('PRAGMA query_only = ON');
  }
}

/** May say yes wrongly. It spares most databases the probe, which makes SQLite recompile. */
async function hasDeferredKeys(ask: Ask): Promise<boolean> {
  for (const { name } of await ask('PRAGMA database_list')) {
    const tables = `${quotedName(name as string)}.sqlite_master`;
    const found = await ask(`SELECT 1 FROM ${tables} WHERE instr(upper(sql), 'DEFERRED') LIMIT 1`);
    if (found.length > 0) return true;
  }
  return false;
}
