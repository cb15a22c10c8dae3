import { codeOf, type DriverError, type ErrorKind } from '../error-kind';

const KINDS = new Map<string, ErrorKind>([
  ['SQLITE_CONSTRAINT_UNIQUE', 'unique'],
  ['SQLITE_CONSTRAINT_PRIMARYKEY', 'unique'],
  ['SQLITE_CONSTRAINT_ROWID', 'unique'],
  ['SQLITE_CONSTRAINT_FOREIGNKEY', 'foreign-key'],
  ['SQLITE_CONSTRAINT_NOTNULL', 'not-null'],
  ['SQLITE_CONSTRAINT_CHECK', 'check'],
  ['SQLITE_BUSY_SNAPSHOT', 'serialization'],
  ['SQLITE_CANTOPEN', 'connection'],
]);

export const FOREIGN_KEY_MESSAGE = 'FOREIGN KEY constraint failed';

export function classifySqlite(error: DriverError): ErrorKind | undefined {
  // ON DELETE RESTRICT is reported as a trigger's failure.
  if (error.message === FOREIGN_KEY_MESSAGE) return 'foreign-key';
  if (error.message === 'The database connection is not open') return 'connection';
  return KINDS.get(codeOf(error));
}

/** Another connection holds the lock, and the same statement may be sent again. */
export function isBusy(error: unknown): boolean {
  const code = codeOf(error);
  return code.startsWith('SQLITE_BUSY') && code !== 'SQLITE_BUSY_SNAPSHOT';
}
