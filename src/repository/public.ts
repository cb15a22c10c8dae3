export { CrudRepository, type RepositoryClass } from './crud-repository';
export { Lock, Query } from './decorators';
export type { Page, PageRequest, Sort } from './page';
export {
  NonUniqueResultError,
  NoResultError,
  QueryArgumentError,
  QueryDerivationError,
} from './errors';

export { CreatedBy, ModifiedBy } from '../entity/auditing';
export { EntityValidationError, OptimisticLockError, type Violation } from '../entity/errors';
