import { meaningOf } from '../meaning';
import { MYSQL, nameOf, wordSet } from '../scanner';

/** What a statement may do to the transaction that it runs in, as far as its text shows. */
export type Effect =
  | 'none'
  /** The database commits before it runs it. */
  | 'commits'
  /** As `commits`, and beginning again would undo the statement. */
  | 'excludes'
  /** It runs other statements, or is not known. */
  | 'unknown';

// Triggers and stored functions may not commit.
const HARMLESS = wordSet(
  '( select insert update delete replace with values table show do kill savepoint release rollback',
);
const UNSAFE_TO_SET = wordSet('autocommit password statement role');
const COMMITS = wordSet('alter rename truncate grant revoke create drop');
const EXEMPT = wordSet('temporary prepare');

/** `meaning` saves reading the text again. */
export function effectOf(sql: string, meaning = meaningOf(sql, MYSQL)): Effect {
  const { first, isScript, control } = meaning;
  const [verb, second] = first;
  if (verb === 'lock' && second?.startsWith('table')) return 'excludes';
  const object = first[second === 'or' ? 3 : 1];
  const isExempt = (verb === 'create' || verb === 'drop') && EXEMPT.has(object);
  if (COMMITS.has(verb) && !isExempt) return 'commits';
  if (isScript || control) return 'unknown';
  if (verb !== 'set') return HARMLESS.has(verb) ? 'none' : 'unknown';
  return first.some((word) => UNSAFE_TO_SET.has(nameOf(word))) ? 'unknown' : 'none';
}
