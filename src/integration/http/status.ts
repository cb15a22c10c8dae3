import { EntityNotFoundError, OptimisticLockVersionMismatchError } from 'typeorm';
import { TransactionRolledBackError, UnitsError } from '../../base/errors';
import { classifyError } from '../../dialect/classify';
import type { ErrorKind } from '../../dialect/error-kind';
import { QueryDerivationError } from '../../query/errors';

const BY_CODE: Readonly<Record<string, number>> = {
  ENTITY_VALIDATION: 400,
  QUERY_ARGUMENT: 400,
  NO_RESULT: 404,
  OPTIMISTIC_LOCK: 409,
  CONVERSATION_NOT_FOUND: 410,
  WAIT_TIMEOUT: 503,
  TRANSACTION_TIMEOUT: 503,
};

const BY_KIND: Readonly<Record<ErrorKind, number>> = {
  'not-null': 400,
  check: 400,
  unique: 409,
  'foreign-key': 409,
  deadlock: 409,
  serialization: 409,
  connection: 503,
};

/**
 * The status for an error of this library or of the database; `undefined` for any other.
 *
 * @example
 * response.sendStatus(httpStatusOf(error) ?? 500);
 */
export function httpStatusOf(error: unknown): number | undefined {
  const hasStatusOfCause =
    error instanceof TransactionRolledBackError || error instanceof QueryDerivationError;
  if (hasStatusOfCause) return httpStatusOf(error.cause) ?? 500;
  // No other cause counts: a partial commit must not look like a refusal that is safe to repeat.
  if (error instanceof UnitsError) return BY_CODE[error.code] ?? 500;
  if (error instanceof EntityNotFoundError) return 404;
  if (error instanceof OptimisticLockVersionMismatchError) return 409;
  const kind = classifyError(error);
  return kind && BY_KIND[kind];
}
