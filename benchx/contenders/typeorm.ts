import { DataSource } from 'typeorm';
import { onDataSource, typeormOptions, withManager, type Contender } from '../bank';
import type { Urls } from '../suite';

export default async function open([url]: Urls): Promise<Contender> {
  const source = await new DataSource(typeormOptions(url)).initialize();
  return onDataSource(source, {
    get: (id) => source.transaction((manager) => withManager.get(manager, id)),
    list: (branch) => source.transaction((manager) => withManager.list(manager, branch)),
    transfer: (...args) => source.transaction((manager) => withManager.transfer(manager, ...args)),
  });
}
