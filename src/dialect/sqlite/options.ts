import { isUnset, unsetProblem } from '../option-problems';

export const SQLITE_KEYS = (
  'database driver key statementCacheSize prepareDatabase readonly fileMustExist timeout verbose ' +
  'nativeBinding enableWAL'
).split(' ');

export function checkSqliteOptions(options: Record<string, unknown>): string[] {
  if (!('database' in options)) return [`database is missing. Give a file's path, or ':memory:'.`];
  return isUnset(options.database) ? [unsetProblem('database', options.database)] : [];
}
