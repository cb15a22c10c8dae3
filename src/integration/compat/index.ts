/** The exports of typeorm-transactional 0.5, so that only the import has to change. */
export {
  addTransactionalDataSource,
  deleteDataSourceByName,
  getDataSourceByName,
  initializeTransactionalContext,
} from './data-sources';
export { IsolationLevel, Propagation, StorageDriver, TransactionalError } from './vocabulary';
export {
  runOnTransactionCommit,
  runOnTransactionComplete,
  runOnTransactionRollback,
} from './hooks';
export {
  runInTransaction,
  Transactional,
  wrapInTransaction,
  type WrapInTransactionOptions,
} from './transactional';
