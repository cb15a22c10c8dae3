import { causeChain } from '../base/errors';
import { DATABASES } from './databases';
import { codeOf, driverErrorOf, isSuspectedDeadlock, type ErrorKind } from './error-kind';

const SOCKET_CODES =
  /^(?:ECONN(?:RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(?:HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN)$/;

/**
 * What kind of database error this is, or was caused by; the same on every database.
 *
 * @example
 * if (classifyError(error) === 'unique') return 'That address is taken.';
 */
export function classifyError(error: unknown): ErrorKind | undefined {
  for (const link of causeChain(error)) {
    if (isSuspectedDeadlock(link)) return 'deadlock';
    const source = driverErrorOf(link) as object;
    for (const database of DATABASES.values()) {
      const kind = database.classify(source);
      if (kind) return kind;
    }
    if (SOCKET_CODES.test(codeOf(source))) return 'connection';
  }
  return undefined;
}
