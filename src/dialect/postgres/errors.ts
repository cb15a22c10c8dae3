import { OutcomeUnknownError } from '../../base/errors';
import { codeOf, type DriverError, type ErrorKind } from '../error-kind';

const KINDS = new Map<string, ErrorKind>([
  ['23505', 'unique'],
  ['23503', 'foreign-key'],
  ['23001', 'foreign-key'],
  ['23502', 'not-null'],
  ['23514', 'check'],
  ['40P01', 'deadlock'],
  ['40001', 'serialization'],
]);
/** Connection exceptions, shutdowns, too many connections, and the server's idle time-outs. */
const CONNECTION_CODES = /^(?:080\w\w|57P0[1-5]|53300|25P0[34])$/;
/** pg gives these no code. */
const CONNECTION_MESSAGES =
  /^(?:Connection terminated|Client .* is not queryable|timeout exceeded when trying to connect)/;

export function classifyPostgres(error: DriverError): ErrorKind | undefined {
  const code = codeOf(error);
  const isLost = CONNECTION_CODES.test(code) || CONNECTION_MESSAGES.test(String(error.message));
  return isLost ? 'connection' : KINDS.get(code);
}

export const NO_SUCH_STATEMENT = '26000';

/** An error from the server, as opposed to one from pg or the socket. */
export function isServerError(error: unknown): boolean {
  return typeof (error as { severity?: unknown } | undefined)?.severity === 'string';
}

/** `NOWAIT` has the same code, but is raised elsewhere. */
export function isLockTimeout(error: unknown): boolean {
  return (
    codeOf(error) === '55P03' && (error as { routine?: string }).routine === 'ProcessInterrupts'
  );
}

/**
 * What a statement prepared before a schema change may fail with: a changed result type, parameter
 * types that have ceased to fit or to exist, an old domain's check, or a statement that is lost.
 */
export function mayBeStale(error: unknown): boolean {
  return /^(?:0A000|26000|XX000|23502|23514|P0001|42\w{3}|22\w{3})$/.test(codeOf(error));
}

/** An unknown name, a value that does not fit, a lack of rights, or too late a moment to set it. */
export function isBadSetting(error: unknown): boolean {
  return /^(?:42\w{3}|22\w{3}|55P02|25001|0A000)$/.test(codeOf(error));
}

export function unreplicated(unit: string): OutcomeUnknownError {
  return new OutcomeUnknownError(
    `The primary of unit '${unit}' stored a change, but its wait for a synchronous standby was cut ` +
      `short, so a failover may lose it. Check the standby.`,
  );
}

export function notRunAsOurs(): Error {
  return new Error(
    `Something that wraps pg's client.query() did not pass on the query object that it was given. ` +
      `It must leave an object that has a submit method whole, as it would for pg-cursor.`,
  );
}

export function unanswered(unit: string, cause: Error): OutcomeUnknownError {
  return new OutcomeUnknownError(
    `A write outside any transaction lost its answer on unit '${unit}': ${cause.message}. It may ` +
      `or may not be stored. Read the data back before you repeat it.`,
    { cause },
  );
}
