import type { Database } from 'better-sqlite3';
import { quotedName } from '../scanner';

const HEADER_FIELDS = ['schema_version', 'user_version', 'application_id'];

/**
 * Differs after any write on the connection, whoever sent it. Absent if SQLite cannot be asked now.
 * Without the write lock, reading a file's header might have to wait, so only rows are counted.
 */
export function writeMark(native: Database, rowsOnly: boolean): string | undefined {
  try {
    const files = rowsOnly ? [] : (native.pragma('database_list') as { name: string }[]);
    const headers = files
      .filter(({ name }) => name !== 'temp')
      .flatMap(({ name }) => HEADER_FIELDS.map((field) => `${quotedName(name)}.${field}`))
      .map((pragma) => native.pragma(pragma, { simple: true }));
    return [native.prepare('SELECT total_changes()').pluck().get(), ...headers].join();
  } catch {
    return undefined;
  }
}
