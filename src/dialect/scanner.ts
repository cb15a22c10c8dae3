/** The one reader of SQL text. It finds strings, quoted names, comments and statement boundaries. */

/** How one family of databases writes SQL. */
export interface Syntax {
  readonly family: 'postgres' | 'sqlite' | 'mysql' | 'standard';
  /** The characters that open a string or a quoted name. */
  readonly quotes: string;
  /** The quotes in which a backslash escapes the next character. */
  readonly backslashIn: string;
  /** Whether a comment that begins with `!` or `M!` is code. */
  readonly runsComments?: boolean;
  /** What a server's settings or its version may change, unknown to us. */
  readonly variants?: readonly Partial<Syntax>[];
}

export const STANDARD: Syntax = { family: 'standard', quotes: `'"`, backslashIn: '' };
export const SQLITE: Syntax = { family: 'sqlite', quotes: `'"\`[`, backslashIn: '' };
export const POSTGRES: Syntax = {
  family: 'postgres',
  quotes: `'"`,
  backslashIn: '',
  // standard_conforming_strings = off
  variants: [{ backslashIn: `'` }],
};
export const MYSQL: Syntax = {
  family: 'mysql',
  quotes: `'"\``,
  backslashIn: `'"`,
  runsComments: true,
  // ANSI_QUOTES, NO_BACKSLASH_ESCAPES, and a comment for another version
  variants: [{ backslashIn: `'` }, { backslashIn: '' }, { runsComments: false }],
};

export interface Token {
  /**
   * A word in lower case, or one symbol. A string is `'` and its content, and a quoted name is `"`
   * and its content, so neither equals a keyword.
   */
  readonly text: string;
  readonly start: number;
}

export interface Scan {
  readonly tokens: readonly Token[];
  /** What opens the string, name or comment in which the text ends. */
  readonly unclosed?: string;
}

/** The texts of one statement's tokens. */
export type Command = readonly string[];

interface Placed {
  readonly command: Command;
  readonly start: number;
}

const WORD = /\d[\d.]*|[\w$\x80-\uffff]+/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$/y;
const CODE_COMMENT = /\/\*M?!\d*/y;
const LINE_COMMENTS = {
  postgres: /--[^\n\r]*/y,
  // eslint-disable-next-line no-control-regex -- the server takes any of them for a space
  mysql: /(?:#|--(?![^\x00- \x7f]))[^\n]*/y,
  sqlite: /--[^\n]*/y,
  standard: /--[^\n]*/y,
};

export function scan(sql: string, syntax: Syntax): Scan {
  const { family, quotes, backslashIn, runsComments } = syntax;
  const isPostgres = family === 'postgres';
  const tokens: Token[] = [];
  /** After `E`, and after such a string, which the next line may continue. */
  let isEscapeString = false;
  let isInCodeComment = false;

  for (let start = 0, end: number; start < sql.length; start = end) {
    const char = sql[start]!;
    end = start + 1;
    if (char <= ' ' || (char === '\ufeff' && family === 'sqlite')) continue;
    let text = char;
    let match: string | undefined;
    if (quotes.includes(char)) {
      const hasEscapes = backslashIn.includes(char) || (isEscapeString && char === `'`);
      end = endOfQuote(sql, start, hasEscapes);
      if (end < 0) return { tokens, unclosed: char };
      text = (char === `'` ? char : '"') + sql.slice(start + 1, end - 1);
    } else if (isPostgres && char === '$' && (match = matchAt(DOLLAR_QUOTE, sql, start))) {
      end = sql.indexOf(match, start + match.length) + match.length;
      if (end < match.length) return { tokens, unclosed: match };
      text = `'${sql.slice(start + match.length, end - match.length)}`;
    } else if ((match = matchAt(WORD, sql, start))) {
      end = start + match.length;
      text = match.toLowerCase();
    } else if ((match = matchAt(LINE_COMMENTS[family], sql, start))) {
      end = start + match.length;
      continue;
    } else if (runsComments && (match = matchAt(CODE_COMMENT, sql, start))) {
      end = start + match.length;
      isInCodeComment = true;
      text = '/*!';
    } else if (isInCodeComment && sql.startsWith('*/', start)) {
      end = start + 2;
      isInCodeComment = false;
      continue;
    } else if (sql.startsWith('/*', start)) {
      end = endOfComment(sql, start, isPostgres);
      if (end < 0) return { tokens, unclosed: '/*' };
      continue;
    }
    isEscapeString = char === `'` ? isEscapeString : isPostgres && text === 'e' && sql[end] === `'`;
    tokens.push({ text, start });
  }
  return { tokens };
}

/**
 * The statements of the text, once for each way in which a server may read it. The usual way comes
 * first. A way that makes nonsense of the text is left out, unless all do.
 */
export function readingsOf(sql: string, syntax: Syntax): Command[][] {
  const mayVary = sql.includes('\\') || (syntax.runsComments && sql.includes('/*'));
  const variants = (mayVary && syntax.variants) || [];
  const scans = [{}, ...variants].map((variant) => scan(sql, { ...syntax, ...variant }));
  const sound = scans.filter(
    ({ tokens, unclosed }) => !unclosed && !tokens.some(({ text }) => text === '\\'),
  );
  return (sound.length > 0 ? sound : scans).map(({ tokens }) => split(tokens, syntax));
}

/** Each statement of the text, with where it begins. Gives nothing if that depends on the server. */
export function statementsOf(sql: string, syntax: Syntax): Placed[] | undefined {
  const [usual, ...others] = readingsOf(sql, syntax);
  const starts: number[] = [];
  const commands = split(scan(sql, syntax).tokens, syntax, starts);
  const lengths = (reading: Command[]): string => reading.map(({ length }) => length).join();
  const isSure = [usual!, ...others].every((reading) => lengths(reading) === lengths(commands));
  return isSure ? commands.map((command, at) => ({ command, start: starts[at]! })) : undefined;
}

/** The index of the `)` that closes the `(` at `open`, or the command's length. */
export function closeOf(command: Command, open: number): number {
  for (let at = open, depth = 0; at < command.length; at++) {
    if (command[at] === '(') depth++;
    else if (command[at] === ')' && --depth === 0) return at;
  }
  return command.length;
}

/** A token as a name, quoted or not. SQLite takes a string for one too. */
export function nameOf(text = ''): string {
  return text[0] === '"' || text[0] === `'` ? text.slice(1).toLowerCase() : text;
}

/** A name as PostgreSQL and SQLite take it, whatever it holds. */
export function quotedName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function wordSet(words: string): ReadonlySet<string | undefined> {
  return new Set(words.split(' '));
}

const BEFORE_END = wordSet('; begin atomic');
const OTHER_BLOCKS = wordSet('if case loop while repeat for');
const ROUTINES = wordSet('function procedure trigger event');

/** A semicolon ends no statement inside parentheses, or in the body of a routine or trigger. */
function split(tokens: readonly Token[], { family }: Syntax, starts?: number[]): Command[] {
  const commands: string[][] = [[]];
  let depth = 0;
  let bodies = 0;
  for (const [index, { text, start }] of tokens.entries()) {
    const command = commands.at(-1)!;
    const next = tokens[index + 1]?.text;
    if (text === ';' && depth <= 0 && bodies === 0) {
      commands.push([]);
      continue;
    }
    if (text === '(') depth++;
    else if (text === ')') depth--;
    else if (text === 'begin' && depth === 0 && opensBody(command, next, family)) {
      bodies = family === 'mysql' ? bodies + 1 : 1;
    } else if (text === 'end' && bodies > 0 && BEFORE_END.has(command.at(-1))) {
      if (!OTHER_BLOCKS.has(next)) bodies--;
    }
    if (command.push(text) === 1) starts?.push(start);
  }
  return commands.filter((command) => command.length > 0);
}

function opensBody(before: Command, next: string | undefined, family: Syntax['family']): boolean {
  // BEGIN NOT ATOMIC, and the blocks inside it.
  if (family === 'mysql' && (before.length === 0 ? next === 'not' : before[0] === 'begin')) {
    return true;
  }
  if (before.at(-1) === '.' || (family === 'postgres' && next !== 'atomic')) return false;
  // A definer may stand between the two words.
  const head = before.slice(0, 10);
  return head.includes('create') && head.some((word) => ROUTINES.has(word));
}

function matchAt(sticky: RegExp, sql: string, start: number): string | undefined {
  sticky.lastIndex = start;
  return sticky.test(sql) ? sql.slice(start, sticky.lastIndex) : undefined;
}

/** These two give -1 if there is no end. */
function endOfQuote(sql: string, start: number, hasEscapes: boolean): number {
  const close = sql[start] === '[' ? ']' : sql[start];
  for (let at = start + 1; at < sql.length; at++) {
    const char = sql[at];
    if (char === close && (close === ']' || sql[at + 1] !== close)) return at + 1;
    if (char === close || (hasEscapes && char === '\\')) at++;
  }
  return -1;
}

function endOfComment(sql: string, start: number, nests: boolean): number {
  for (let at = start + 2, depth = 1; at < sql.length; at++) {
    const change = sql.startsWith('*/', at) ? -1 : nests && sql.startsWith('/*', at) ? 1 : 0;
    if (change !== 0) at++;
    if ((depth += change) === 0) return at + 1;
  }
  return -1;
}
