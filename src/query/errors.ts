import { keepNames, UnitsError } from '../base/errors';

/** A method's name, its `@Query` or a `sort` does not fit the entity. */
export class QueryDerivationError extends UnitsError {
  readonly code = 'QUERY_DERIVATION';
}

/** A repository method was given arguments that it cannot use. No SQL was sent. */
export class QueryArgumentError extends UnitsError {
  readonly code = 'QUERY_ARGUMENT';
}

/** `getById` or a `getBy` method found nothing. */
export class NoResultError extends UnitsError {
  readonly code = 'NO_RESULT';
}

/** A method that gives one result found several. */
export class NonUniqueResultError extends UnitsError {
  readonly code = 'NON_UNIQUE_RESULT';
}

/** A page's `sort` may come from a client, so the cause says that an argument is to blame. */
export function wrongPageSort(message: string): QueryDerivationError {
  return new QueryDerivationError(message, { cause: new QueryArgumentError(message) });
}

keepNames({ QueryDerivationError, QueryArgumentError, NoResultError, NonUniqueResultError });
