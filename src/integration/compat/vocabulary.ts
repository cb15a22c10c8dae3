import { keepNames, UnitsError } from '../../base/errors';

export enum Propagation {
  MANDATORY = 'MANDATORY',
  NESTED = 'NESTED',
  NEVER = 'NEVER',
  NOT_SUPPORTED = 'NOT_SUPPORTED',
  REQUIRED = 'REQUIRED',
  REQUIRES_NEW = 'REQUIRES_NEW',
  SUPPORTS = 'SUPPORTS',
}

export enum IsolationLevel {
  READ_UNCOMMITTED = 'READ UNCOMMITTED',
  READ_COMMITTED = 'READ COMMITTED',
  REPEATABLE_READ = 'REPEATABLE READ',
  SERIALIZABLE = 'SERIALIZABLE',
}

/** Whichever is chosen, the context is kept in `AsyncLocalStorage`. */
export enum StorageDriver {
  AUTO = 'AUTO',
  CLS_HOOKED = 'CLS_HOOKED',
  ASYNC_LOCAL_STORAGE = 'ASYNC_LOCAL_STORAGE',
}

/** A propagation was not met, or a data source is unknown or added twice. */
export class TransactionalError extends UnitsError {
  readonly code = 'TRANSACTIONAL';

  constructor(message = '', options?: { cause?: unknown }) {
    super(message, options);
  }
}

keepNames({ TransactionalError });
