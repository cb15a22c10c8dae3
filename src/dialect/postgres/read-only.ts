import { ignore, toPromise, type MaybePromise } from '../../base/maybe-promise';
import { POSTGRES, readingsOf, wordSet } from '../scanner';
import type { Session } from '../session';
import { plainStatement, type Statement } from '../statement';

const SAVEPOINT = 'typeorm_units_read_only';
const READ_ONLY = plainStatement('SET TRANSACTION READ ONLY');

/** Words that stand before a parenthesis and call nothing that writes. Any other costs round trips. */
const HARMLESS = wordSet(
  'select distinct from join on using where and or not in any all exists as by having values ' +
    'union when then else over filter cast coalesce count sum min max avg lower upper',
);

/** A function may write, whatever its name. */
export function sendReadOnly<T>(
  session: Session,
  { sql, isFixed, control }: Statement,
  send: () => MaybePromise<T>,
): MaybePromise<T> {
  if (isFixed || control || !callsFunction(sql)) return send();
  return session.inTransaction ? inSavepoint(session, send) : inTransaction(session, send);
}

function callsFunction(sql: string): boolean {
  const words = readingsOf(sql, POSTGRES).flat(2);
  return words.some(
    (word, at) =>
      words[at + 1] === '(' &&
      /^["\w\x80-\uffff]/.test(word) &&
      (!HARMLESS.has(word) || words[at - 1] === '.'),
  );
}

/** The mode ends with the savepoint. A failure leaves that to the rollback that must follow. */
async function inSavepoint<T>(session: Session, send: () => MaybePromise<T>): Promise<T> {
  await session.savepoint(SAVEPOINT);
  await session.execute(READ_ONLY, undefined);
  const result = await send();
  await session.releaseSavepoint(SAVEPOINT);
  await session.flush();
  return result;
}

async function inTransaction<T>(session: Session, send: () => MaybePromise<T>): Promise<T> {
  await session.begin({ isolation: undefined, readOnly: true, mayDecide: false });
  try {
    const result = await send();
    await session.commit();
    return result;
  } catch (error) {
    await toPromise(() => session.rollback()).catch(ignore);
    throw error;
  }
}
