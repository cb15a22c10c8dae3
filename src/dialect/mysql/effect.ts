/** What a statement may do to the transaction that it runs in, as far as its text shows. */
export type Effect =
  | 'none'
  /** The database commits before it runs it. */
  | 'commits'
  /** As `commits`, and beginning again would undo the statement. */
  | 'excludes'
  /** It runs other statements, or is not known. */
  | 'unknown';

/** A comment that begins with `!` or `M!` is run, so it is not skipped. */
const LEAD = /^(?:[\s(]|(?:--\s|#)[^\n]*\n|\/\*(?!M?!)(?:[^*]|\*(?!\/))*\*\/)*/;
// Triggers and stored functions may not commit.
const HARMLESS =
  /^(?:select|insert|update|delete|replace|with|values|table|show|do|kill|savepoint|release|rollback\s+(?:work\s+)?to)\b/i;
const HARMLESS_SET = /^set\b(?![^]*\b(?:autocommit|password|statement|role)\b)/i;
const COMMITS =
  /^(?:alter|rename|truncate|grant|revoke|(?:create|drop)(?!\s+(?:or\s+replace\s+)?(?:temporary|prepare)\b))\b/i;

export function effectOf(sql: string, allowsScripts: boolean): Effect {
  const text = sql.replace(LEAD, '');
  if (/^lock\s+tables?\b/i.test(text)) return 'excludes';
  if (COMMITS.test(text)) return 'commits';
  if (allowsScripts && /;\s*\S/.test(text)) return 'unknown';
  return HARMLESS.test(text) || HARMLESS_SET.test(text) ? 'none' : 'unknown';
}
