/** How the config's `settings` reach the server, and how they are kept from the next caller. */
import {
  ConfigurationError,
  messageOf,
  OutcomeUnknownError,
  TransactionStateError,
} from '../../base/errors';
import { ignore, toPromise, type MaybePromise } from '../../base/maybe-promise';
import { codeOf } from '../error-kind';
import { wordSet } from '../scanner';
import type { LocalSettings, Session } from '../session';
import { fixedStatement, plainStatement, type Statement } from '../statement';
import { isBadSetting, isServerError, unanswered } from './errors';
import type { BoundStep } from './exchange';

/** These read no rows, and some of them must come before a transaction's first `SELECT`. */
const NEEDS_NONE = wordSet('set reset discard savepoint release rollback');
const QUERIES = wordSet('select insert update delete merge with');
/** It cannot run in a transaction block, or is a procedure that commits. */
const NEEDS_OWN_TRANSACTIONS = ['25001', '2D000'];
const COMMIT = plainStatement('COMMIT');

/** What `sendWithSettings` needs of a session besides. */
interface Carrier extends Session {
  setLocally(settings: LocalSettings): void;
  /** Sends them ahead of the statement that `send` executes, in the server's implicit transaction. */
  sendAfter<T>(settings: LocalSettings, send: () => MaybePromise<T>): MaybePromise<T>;
}

export function settingStep(settings: LocalSettings, isLocal = true): BoundStep {
  const calls = Array.from(
    settings,
    (_, at) => `pg_catalog.set_config($${2 * at + 1}, $${2 * at + 2}, ${isLocal})`,
  );
  return { sql: `SELECT ${calls.join(', ')}`, values: [...settings].flat() };
}

export function refusedSettings(unit: string, cause: unknown): ConfigurationError {
  const hint = codeOf(cause) === '42704' ? ` Give a name of your own a prefix: 'app.tenant'.` : '';
  const message = `PostgreSQL refused what settings('${unit}') gave: ${messageOf(cause)}.${hint}`;
  return new ConfigurationError(message, { cause });
}

/** Runs `send`, which sends `statement` outside any transaction of ours, under `settings`. */
export function sendWithSettings<T>(
  session: Carrier,
  { unit, isPooled }: { readonly unit: string; readonly isPooled: boolean },
  settings: LocalSettings,
  statement: Statement,
  send: () => MaybePromise<T>,
): MaybePromise<T> {
  const { first, control, isScript, isNative, isStream, mayWrite } = statement;
  const refuse = (what: string, remedy: string, cause?: unknown): never => {
    const message = `Unit '${unit}' cannot keep its settings for ${what}. ${remedy}`;
    throw new TransactionStateError(message, { cause });
  };
  if (isScript && control) {
    refuse('a script that begins or ends a transaction', 'Use runInTransaction() instead.');
  }
  if (!isScript && (control || NEEDS_NONE.has(first[0]))) return send();
  if (session.inTransaction) {
    if (!session.isAborted) session.setLocally(settings);
    return send();
  }

  const isDrivers = isNative || isStream;
  if (!isDrivers && QUERIES.has(first[0]) && !isScript) return session.sendAfter(settings, send);
  // The driver tells its caller that the statement has ended, so no COMMIT may be left to fail.
  if (isDrivers && mayWrite) {
    if (!isPooled) return onConnection(session, unit, settings, send);
    refuse(`a write by a stream or the driver behind a pooler`, 'Run it in a transaction.');
  }
  return inTransaction(session, unit, settings, send).catch((error: unknown) => {
    if (isDrivers || !NEEDS_OWN_TRANSACTIONS.includes(codeOf(error))) throw error;
    if (!isPooled) return onConnection(session, unit, settings, send);
    const what = 'a statement that no transaction allows, behind a pooler';
    return refuse(what, 'Send it where settings() gives nothing, or connect directly.', error);
  });
}

async function inTransaction<T>(
  session: Carrier,
  unit: string,
  settings: LocalSettings,
  send: () => MaybePromise<T>,
): Promise<T> {
  await session.begin({ isolation: undefined, readOnly: false, mayDecide: false, settings });
  try {
    const result = await send();
    const wasBroken = session.isBroken;
    // As a statement, whose wait for a standby is bounded.
    await toPromise(() => session.execute(COMMIT, undefined)).catch((error: Error) => {
      const isLost = !wasBroken && session.isBroken && !isServerError(error);
      throw isLost && !(error instanceof OutcomeUnknownError) ? unanswered(unit, error) : error;
    });
    return result;
  } catch (error) {
    await toPromise(() => session.rollback()).catch(ignore);
    throw error;
  }
}

/** Sets them for the connection, and puts back what it had. If that fails, it is given up. */
async function onConnection<T>(
  session: Session,
  unit: string,
  settings: LocalSettings,
  send: () => MaybePromise<T>,
): Promise<T> {
  const names = [...settings.keys()];
  const reads = names.map((_, at) => `pg_catalog.current_setting($${at + 1}, true)`);
  const { rows } = await session.execute(fixedStatement(`SELECT ${reads.join(', ')}`), names);
  const before = new Map(names.map((name, at) => [name, (rows as string[][])[0]![at] ?? null]));
  const set = async (wanted: LocalSettings): Promise<unknown> => {
    const { sql, values } = settingStep(wanted, false);
    return session.execute({ ...fixedStatement(sql), hidden: values.map(() => true) }, values);
  };

  await set(settings).catch((error: unknown) => {
    throw isBadSetting(error) ? refusedSettings(unit, error) : error;
  });
  try {
    return await send();
  } finally {
    await set(before).catch(() => session.destroy());
  }
}
