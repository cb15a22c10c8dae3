import { DataSource } from 'typeorm';
import type { Urls } from '../../suite';
import { typeormOptions } from '../entities';
import type { Contender } from '../store';
import { storeOn } from '../with-manager';

export default async function open([url]: Urls): Promise<Contender> {
  const source = await new DataSource(typeormOptions(url)).initialize();
  return {
    store: storeOn(source),
    query: async (sql) => [await source.query(sql)],
    close: () => source.destroy(),
  };
}
