/** What SQL does, as far as its words show. What is not known to be harmless is taken to be not. */
import { closeOf, nameOf, readingsOf, wordSet, type Command, type Syntax } from './scanner';

export type StatementKind =
  | 'read'
  /** Changes rows or the schema. */
  | 'write'
  /** Begins or ends a transaction. */
  | 'control'
  /** Anything else, such as `SET`, `PRAGMA` or `CALL`. */
  | 'other';

interface Effects {
  readonly kind: StatementKind;
  /** False only if it is known to store nothing. The inside of a function is not seen. */
  readonly mayWrite: boolean;
  /** It may leave something on its connection that outlives the transaction, or take that back. */
  readonly changesSession: boolean;
}

export interface Meaning extends Effects {
  /** The first statement. Of a plain `SELECT`, `INSERT`, `UPDATE` or `DELETE`, only that word. */
  readonly first: Command;
  /** It holds more than one statement. */
  readonly isScript: boolean;
  /** The first word of a statement in it that begins or ends a transaction. */
  readonly control: string | undefined;
}

const READ: Effects = { kind: 'read', mayWrite: false, changesSession: false };
const WRITE: Effects = { kind: 'write', mayWrite: true, changesSession: false };
const CONTROL: Effects = { kind: 'control', mayWrite: false, changesSession: false };
const HARMLESS: Effects = { kind: 'other', mayWrite: false, changesSession: false };
const SETTING: Effects = { ...HARMLESS, changesSession: true };
const UPKEEP: Effects = { ...HARMLESS, mayWrite: true };
const UNKNOWN: Effects = { ...UPKEEP, changesSession: true };
/** Words in a block's source that may set something on the connection. */
const SETS_IN_BLOCK =
  /set_config|advisory|\b(?:temp|temporary|pg_temp|listen|execute|prepare)\b|(?:;|\b(?:begin|then|else|loop))\s*(?:re)?set\b/i;

const QUERIES = wordSet('select values table');
const CHANGES = wordSet('insert update delete merge replace upsert');
const BY_VERB = new Map(
  (
    [
      [WRITE, 'truncate alter drop'],
      [HARMLESS, 'savepoint release rollback notify fetch move close'],
      [HARMLESS, 'checkpoint checksum help kill'],
      [SETTING, 'listen unlisten prepare deallocate unlock discard use attach detach'],
      [UPKEEP, 'vacuum reindex cluster refresh comment grant revoke reassign security import'],
      [UPKEEP, 'rename optimize repair'],
      // What a procedure sets is not seen, any more than what a function does.
      [UPKEEP, 'call execute'],
    ] as const
  ).flatMap(([effects, verbs]) => verbs.split(' ').map((verb) => [verb, effects] as const)),
);
const EXPLAINABLE = wordSet(
  'select values table with insert update delete merge replace create declare execute refresh pragma',
);
const AFTER_BEGIN = wordSet(
  'transaction tran work deferred immediate exclusive isolation read deferrable priority',
);
const TEMPORARY = wordSet('temp temporary');
const MODIFIERS = wordSet('or replace global local');
const SERVER_SETTINGS = wordSet('global persist persist_only');
const PRAGMAS_THAT_ASK = wordSet(
  'table_info table_xinfo table_list index_list index_info index_xinfo foreign_key_list ' +
    'foreign_key_check integrity_check quick_check',
);
const PRAGMAS_THAT_WRITE = wordSet('optimize incremental_vacuum wal_checkpoint');
const PRAGMAS_IN_FILE = wordSet(
  'user_version application_id schema_version journal_mode auto_vacuum page_size encoding ' +
    'default_cache_size',
);
const SESSION_LOCK =
  /^(?:pg_(?:try_)?advisory_(?:un)?lock(?:_shared|_all)?|get_lock|release_(?:lock|all_locks))$/;

const PLAIN = /^[ \t\r\n]*(select|insert|update|delete)\b/i;
/** Has a part of each word that `withinOf` looks for. Text without any need not be scanned. */
const NOTABLE =
  /;(?!\s*$)|:=|next|setval|_(?:config|lock|unlock|all_locks|temp|settings|optimize)/i;
const NOTABLE_IN_SELECT = new RegExp(`${NOTABLE.source}|into`, 'i');
const PLAIN_MEANINGS = new Map(
  ['select', 'insert', 'update', 'delete'].map((verb): [string, Meaning] => [
    verb,
    { ...(verb === 'select' ? READ : WRITE), first: [verb], isScript: false, control: undefined },
  ]),
);

export function meaningOf(sql: string, syntax: Syntax): Meaning {
  const verb = PLAIN.exec(sql)?.[1]!.toLowerCase();
  const notable = verb === 'select' ? NOTABLE_IN_SELECT : NOTABLE;
  if (verb && !notable.test(sql)) return PLAIN_MEANINGS.get(verb)!;

  const readings = readingsOf(sql, syntax);
  const commands = readings.flat();
  const effects = commands.map((command) => effectsOf(command, syntax));
  const { kind, mayWrite, changesSession } = effects.length > 0 ? effects.reduce(both) : HARMLESS;
  return {
    kind: commands.some(endsUnseen) ? 'control' : kind,
    mayWrite,
    changesSession,
    first: commands[0] ?? [],
    isScript: readings.some((reading) => reading.length > 1),
    control: commands.find(isControl)?.[0],
  };
}

function both(first: Effects, second: Effects): Effects {
  return {
    kind: first.kind === 'read' && second.kind !== 'read' ? 'other' : first.kind,
    mayWrite: first.mayWrite || second.mayWrite,
    changesSession: first.changesSession || second.changesSession,
  };
}

export function isControl(command: Command): boolean {
  const [verb, second, third] = command;
  if (verb === 'rollback') return !command.includes('to');
  if (verb === 'start') return second === 'transaction';
  if (verb === 'prepare') return second === 'transaction' && third?.[0] === `'`;
  if (verb === 'begin') return !second || AFTER_BEGIN.has(second) || third === 'deferrable';
  // END IF and its like belong to a block.
  if (verb === 'end') return !second || ['work', 'transaction', 'and'].includes(second);
  return verb === 'commit' || verb === 'abort';
}

/** In a script, the server's answers need not show that these have ended the transaction. */
function endsUnseen(command: Command): boolean {
  if (!isControl(command)) return false;
  const isChained = command.includes('chain') && !command.includes('no');
  return command[0] === 'prepare' || (isChained && ['rollback', 'abort'].includes(command[0]!));
}

function effectsOf(command: Command, syntax: Syntax): Effects {
  if (isControl(command)) return { ...CONTROL, mayWrite: command[1] === 'prepared' };
  const [verb = '', second] = command;
  const isPostgres = syntax.family === 'postgres';
  const plus = (effects: Effects): Effects => both(effects, withinOf(command, syntax));
  switch (verb) {
    case 'show':
      return plus(READ);
    case 'create':
      return plus({ ...WRITE, changesSession: createsTemporary(command, syntax) });
    case 'set':
      return plus(ofSet(command, syntax));
    case 'reset':
      return isPostgres ? SETTING : UNKNOWN;
    case 'lock':
      return syntax.family === 'mysql' ? SETTING : HARMLESS;
    case 'pragma':
      return ofPragma(command);
    case 'analyze':
    case 'analyse':
      if (isPostgres) return HARMLESS;
      // MariaDB's runs a statement, unless it is given a table.
      return syntax.family === 'mysql' && !command.slice(1, 3).includes('table')
        ? ofExplain(command, syntax)
        : UPKEEP;
    case 'explain':
    case 'describe':
    case 'desc':
      return ofExplain(command, syntax);
    case 'copy':
      if (second === '(') return both(HARMLESS, ofQuery(command.slice(1), syntax));
      return command.includes('from') ? UPKEEP : HARMLESS;
    case 'declare':
      return isPostgres ? plus(hasPair(command, 'with', 'hold') ? SETTING : HARMLESS) : UNKNOWN;
    case 'do':
      // MySQL's takes expressions, and PostgreSQL's a program.
      return syntax.family === 'mysql'
        ? plus(HARMLESS)
        : { ...UPKEEP, changesSession: SETS_IN_BLOCK.test(command.join(' ')) };
    default:
      return BY_VERB.get(verb) ?? ofQuery(command, syntax);
  }
}

function ofQuery(command: Command, syntax: Syntax): Effects {
  const verbs = verbsOf(command);
  if (verbs.some((verb) => !QUERIES.has(verb) && !CHANGES.has(verb))) return UNKNOWN;
  const within = withinOf(command, syntax);
  // After AS or a dot it is a name.
  const into = command.findIndex(
    (word, at) => word === 'into' && !['as', '.', 'insert', 'merge'].includes(command[at - 1]!),
  );
  const target = into < 0 || !QUERIES.has(verbs.at(-1)) ? undefined : command.slice(into + 1);
  const isVariable = target?.[0] === '@';
  const isWrite = verbs.some((verb) => CHANGES.has(verb)) || (!!target && !isVariable);
  return {
    kind: isWrite ? 'write' : 'read',
    mayWrite: isWrite || within.mayWrite,
    changesSession: within.changesSession || isVariable || (!!target && isTemporary(target)),
  };
}

/** The verb of each query in a `WITH`, and last that of the statement itself. */
function verbsOf(command: Command, depth = 0): (string | undefined)[] {
  let at = command.findIndex((word) => word !== '(');
  if (command[at] !== 'with' || depth > 50) return [command[at]];
  const verbs: (string | undefined)[] = [];
  const after = (...words: string[]): number => {
    while (at < command.length && !words.includes(command[at]!)) at++;
    return at + 1;
  };
  do {
    at = after('as');
    at = after('(');
    const close = closeOf(command, at - 1);
    verbs.push(...verbsOf(command.slice(at, close), depth + 1));
    at = close + 1;
    if (command[at] === 'search') at = after('set') + 1;
    if (command[at] === 'cycle')
      at = after('using', 'restrict') + (command[at] === 'using' ? 1 : 0);
  } while (command[at] === ',');
  return [...verbs, ...verbsOf(command.slice(at), depth + 1)];
}

/** What the functions, variables and tables that a statement names add to it. */
function withinOf(command: Command, { family }: Syntax): Effects {
  let [mayWrite, changesSession] = [false, false];
  for (const [at, word] of command.entries()) {
    const next = command[at + 1];
    const name = word[0] === `'` ? '' : nameOf(word);
    if (next === '(') {
      mayWrite ||= name === 'nextval' || name === 'setval';
      changesSession ||=
        SESSION_LOCK.test(name) || (name === 'set_config' && !isLocal(command, at));
    }
    mayWrite ||= name === 'pragma_optimize';
    mayWrite ||= word === 'next' && next === 'value' && command[at + 2] === 'for';
    changesSession ||= name === 'pg_temp' && next === '.';
    changesSession ||= name === 'pg_settings' && command[0] === 'update';
    changesSession ||= family === 'mysql' && word === ':' && next === '=';
  }
  return { kind: 'read', mayWrite, changesSession };
}

function isLocal(command: Command, setConfig: number): boolean {
  const close = closeOf(command, setConfig + 1);
  return command[close - 2] === ',' && command[close - 1] === 'true';
}

function createsTemporary(command: Command, { family }: Syntax): boolean {
  return isTemporary(command.slice(1)) || (family === 'sqlite' && hasPair(command, 'temp', '.'));
}

function isTemporary(words: Command): boolean {
  return TEMPORARY.has(words.find((word) => !MODIFIERS.has(word)));
}

function ofSet(command: Command, syntax: Syntax): Effects {
  const [, second = '', third] = command;
  if (syntax.family !== 'mysql') {
    const isForTransaction = ['local', 'transaction', 'constraints'].includes(second);
    return isForTransaction && third !== '.' ? HARMLESS : SETTING;
  }
  // There LOCAL means the session, and TRANSACTION the next one.
  if (second === 'statement' && command.includes('for')) {
    const inner = command.slice(command.indexOf('for') + 1);
    return inner[0] === 'set' ? UNKNOWN : both(HARMLESS, effectsOf(inner, syntax));
  }
  const isForServer = (word: string, at: number): boolean =>
    SERVER_SETTINGS.has(word) && (command[at - 1] !== '@' || command[at + 1] === '.');
  const isForAccount = second === 'default' || second === 'password';
  return isForAccount || command.some(isForServer) ? UNKNOWN : SETTING;
}

function ofPragma(command: Command): Effects {
  const at = command[2] === '.' ? 3 : 1;
  const name = nameOf(command[at]);
  if (PRAGMAS_THAT_WRITE.has(name)) return UPKEEP;
  if (command.length <= at + 1 || PRAGMAS_THAT_ASK.has(name)) return HARMLESS;
  return PRAGMAS_IN_FILE.has(name) ? UNKNOWN : SETTING;
}

function ofExplain(command: Command, syntax: Syntax): Effects {
  const start = command.findIndex((word) => EXPLAINABLE.has(word));
  if (start < 0) return HARMLESS;
  const analyzes = (word: string, at: number): boolean =>
    ['analyze', 'analyse'].includes(nameOf(word)) &&
    !['false', 'off', '0'].includes(nameOf(command[at + 1]));
  // Many a PRAGMA does its work when it is compiled.
  const runs = command[start] === 'pragma' || command.slice(0, start).some(analyzes);
  return runs ? both(HARMLESS, effectsOf(command.slice(start), syntax)) : HARMLESS;
}

function hasPair(command: Command, first: string, second: string): boolean {
  return command.some((word, at) => command[at + 1] === second && nameOf(word) === first);
}
