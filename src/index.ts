import 'reflect-metadata';

export { defineConfig, type UnitsConfig } from './unit/config';
export { openUnits, Units } from './units';

export { Transactional } from './transaction/transactional';
export { afterCommit, currentTransaction, runInTransaction } from './transaction/current';
export type { Outcome, Transaction } from './transaction/transaction';
export type { IsolationLevel, Propagation, TransactionOptions } from './transaction/options';
export {
  ConfigurationError,
  OutcomeUnknownError,
  PartialCommitError,
  TransactionEndedError,
  TransactionRolledBackError,
  TransactionStateError,
  TransactionTimeoutError,
  UnitsError,
  WaitTimeoutError,
} from './transaction/errors';
export { classifyError } from './dialect/classify';
export type { ErrorKind } from './dialect/error-kind';

export type { Branch, TransactionStrategy } from './transaction/strategy';
export { resourceLocal } from './strategy/resource-local';
export { jta } from './strategy/jta';
export { RecoveryError } from './strategy/errors';
export type { RecoveryReport } from './strategy/recovery';
export { DecisionTableMigration } from './unit/decision-table-migration';

export * from './container/public';
export * from './repository/public';
