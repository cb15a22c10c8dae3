/** What a statement that no context has made may mean for managed objects. */
import { nameOf, readingsOf, wordSet, type Command, type Syntax } from '../dialect/scanner';
import type { Statement } from '../dialect/statement';
import { CONNECT } from '../seam/own-transactions';

const ENDS = wordSet('rollback release');
const ABOUT_SAVEPOINTS = wordSet('rollback release savepoint');
const LOCKS = wordSet('update share no key');
/** The words before a parenthesis that call no function which could write. */
const HARMLESS = wordSet(
  'select from join on using where and or not in as by having exists any all values when then else ' +
    'distinct over filter like ilike between union limit offset lateral cast coalesce concat count ' +
    'sum min max avg lower upper',
);

/** Whether changes have to be written before it. */
export function maySee(statement: Statement): boolean {
  return statement !== CONNECT && !ENDS.has(statement.first[0]);
}

/** Whether it may write, or its caller may rely on a lock for the rows being as their objects say. */
export function mayOutdate(statement: Statement, syntax: Syntax): boolean {
  const { sql, kind, mayWrite, first, isScript } = statement;
  if (mayWrite) return true;
  if (kind !== 'read') return isScript || !ABOUT_SAVEPOINTS.has(first[0]);
  return readingsOf(sql, syntax).some((commands) => commands.some(locks) || commands.some(calls));
}

/** The words that may name a table whose rows it updates or locks. Absent where that could be any. */
export function namesIn({ sql, kind }: Statement, syntax: Syntax): Set<string> | undefined {
  const commands = readingsOf(sql, syntax).flat();
  if (kind !== 'write' && (kind !== 'read' || commands.some(calls))) return undefined;
  const updating = commands.filter(
    (words) => words[0] !== 'insert' || words.includes('update') || words.includes('replace'),
  );
  return new Set(updating.flat().map((word) => nameOf(word)));
}

function calls(command: Command): boolean {
  return command.some(
    (word, at) =>
      command[at + 1] === '(' && /^[\w"\u0080-\uffff]/.test(word) && !HARMLESS.has(word),
  );
}

function locks(command: Command): boolean {
  return command.some((word, at) => {
    const next = command[at + 1];
    return (word === 'for' && LOCKS.has(next)) || (word === 'lock' && next === 'in');
  });
}
