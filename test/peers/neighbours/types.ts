// Only compiled: as it stands, and with the import changed to compat.
import type { DataSource } from 'typeorm';
import * as library from 'typeorm-transactional';
import type { WrapInTransactionOptions } from 'typeorm-transactional';

const { runInTransaction, wrapInTransaction, IsolationLevel, Propagation } = library;
declare const dataSource: DataSource;
declare function overloaded(id: number): Promise<number>;
declare function overloaded(id: string): Promise<string>;

const options: WrapInTransactionOptions = {
  connectionName: 'other',
  propagation: Propagation.NESTED,
  isolationLevel: IsolationLevel.SERIALIZABLE,
  name: Symbol('name'),
};
const generic = async <T>(value: T): Promise<T> => value;

export const results: Promise<number>[] = [
  wrapInTransaction(generic, options)(1),
  wrapInTransaction<typeof generic>(generic)(1),
  wrapInTransaction(overloaded)(1),
  wrapInTransaction(async (untyped) => untyped.length as number)('text'),
  runInTransaction(async () => 1, options),
  runInTransaction<() => Promise<number>>(async () => 1),
];
// @ts-expect-error -- the parameters are still checked
void wrapInTransaction(overloaded)(true);

library.initializeTransactionalContext({
  storageDriver: library.StorageDriver.AUTO,
  maxHookHandlers: 20,
});
export const added: (DataSource | undefined)[] = [
  library.addTransactionalDataSource(dataSource),
  library.addTransactionalDataSource({ dataSource, name: 'other', patch: false }),
  library.getDataSourceByName('other'),
];
export const wasThere: boolean = library.deleteDataSourceByName('other');
library.runOnTransactionCommit(() => {});
library.runOnTransactionRollback((error) => error.message);
library.runOnTransactionComplete((error) => error?.message);
export const decorator: MethodDecorator = library.Transactional(options);
new library.TransactionalError().name = 'Renamed';
