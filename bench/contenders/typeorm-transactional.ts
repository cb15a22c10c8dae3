import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  initializeTransactionalContext,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { onDataSource, typeormOptions, type Contender, type Urls } from '../bank';
import { managedBank } from './managed-bank';

export default async function open([url]: Urls): Promise<Contender> {
  initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
  const source = await addTransactionalDataSource(new DataSource(typeormOptions(url))).initialize();
  return onDataSource(
    source,
    managedBank(Transactional, () => source.manager),
  );
}
