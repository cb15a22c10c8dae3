import { QueryFailedError } from 'typeorm';
import { causeChain } from '../base/errors';
import { codeOf, type ErrorKind } from './error-kind';
import { classifyMysql } from './mysql/errors';
import { classifyByMessage } from './generic/errors';
import { classifyPostgres } from './postgres/errors';
import { classifySqlite } from './sqlite/errors';

const SOCKET_CODES =
  /^(?:ECONN(?:RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(?:HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN)$/;

const suspectedDeadlocks = new WeakSet<object>();

/** No database sees a deadlock that spans two. A wait that runs out is all there is to see. */
export function suspectDeadlock(error: object): void {
  suspectedDeadlocks.add(error);
}

/**
 * What kind of database error this is, or was caused by; the same on every database.
 *
 * @example
 * if (classifyError(error) === 'unique') return 'That address is taken.';
 */
export function classifyError(error: unknown): ErrorKind | undefined {
  for (const link of causeChain(error)) {
    if (suspectedDeadlocks.has(link)) return 'deadlock';
    const source = link instanceof QueryFailedError ? (link.driverError as object) : link;
    const kind =
      classifyPostgres(source) ??
      classifySqlite(source) ??
      classifyMysql(source) ??
      classifyByMessage(source);
    if (kind) return kind;
    if (SOCKET_CODES.test(codeOf(source))) return 'connection';
  }
  return undefined;
}

export function isReadOnlyRefusal(error: unknown): boolean {
  return /^(?:25006|SQLITE_READONLY)/.test(codeOf(error));
}
