import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { Account, emptyAccount, onDataSource, typeormOptions, type Contender } from '../bank';
import type { Urls } from '../suite';
import { managedBank } from './managed-bank';

export default async function open([url]: Urls): Promise<Contender> {
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  const source = await addTransactionalDataSource(new DataSource(typeormOptions(url))).initialize();
  return onDataSource(
    source,
    managedBank(Transactional, () => source.manager),
    {
      run: (work) => runInTransaction(work),
      runNew: (work) => runInTransaction(work, { propagation: Propagation.REQUIRES_NEW }),
      insert: (id) => source.manager.insert(Account, emptyAccount(id)),
    },
  );
}
