import 'reflect-metadata';

export { defineConfig, type UnitsConfig } from './config/config';
export { openUnits, Units } from './application/units';

export { Transactional } from './transaction/transactional';
export { afterCommit, currentTransaction, detached, runInTransaction } from './transaction/current';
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
} from './base/errors';
export { classifyError } from './dialect/classify';
export type { ErrorKind } from './dialect/error-kind';

export type { Branch, TransactionStrategy } from './transaction/strategy';
export { resourceLocal } from './strategy/resource-local';
export { jta } from './strategy/jta';
export { RecoveryError } from './strategy/errors';
export type { RecoveryReport } from './strategy/recovery';
export { DecisionTableMigration } from './seam/decision-table-migration';

export { Jobs, type Job } from './jobs/jobs';
export type { EnqueueOptions, HandleOptions, ScheduleOptions } from './jobs/options';
export { JobFailedError } from './jobs/errors';
export { JobTableMigration } from './jobs/migration';

export { createContainer, type Container } from './application/application';
export { Unit, type UnitDecorator } from './application/unit-qualifier';
export { token, type BeanType, type Token } from './container/bean-type';
export {
  Alternative,
  Disposes,
  Inject,
  Observes,
  PostConstruct,
  PreDestroy,
  Produces,
  Scheduled,
  Scoped,
} from './container/decorators';
export type { ContainerOptions } from './container/options';
export type { Scope } from './container/scope';
export { Conversation } from './container/conversation';
export { Events } from './container/events';
export type { EventPhase } from './container/declarations';
export { interceptorBinding, type Interceptor, type Invocation } from './container/interceptors';
export { ConversationNotFoundError, ScopeError } from './container/errors';

export { CrudRepository, type RepositoryClass } from './repository/crud-repository';
export { Lock, Query } from './repository/decorators';
export type { FindOptions, Selected } from './repository/find-options';
export type { Page, PageRequest } from './repository/page';
export type { Sort } from './query/sort';
export {
  NonUniqueResultError,
  NoResultError,
  QueryArgumentError,
  QueryDerivationError,
} from './query/errors';

export { CreatedBy, ModifiedBy } from './entity/auditing';
export { EntityValidationError, OptimisticLockError, type Violation } from './entity/errors';

export { PersistenceContext } from './managed/persistence-context';
