import type { QueryRunner } from 'typeorm';
import { DbQueryResultCache } from 'typeorm/cache/DbQueryResultCache';
import { overrideMethods } from '../base/override';
import { routeOf } from './lookup';
import type { Extension } from './seam';

type Store = Parameters<DbQueryResultCache['storeInCache']>;

/** TypeORM's default cache is a table, so filling it would fail a read in a read-only call. */
export const readOnlyQueryCache: Extension = ({ unit }) => {
  const cache = unit.dataSource.queryResultCache;
  if (!(cache instanceof DbQueryResultCache)) return;
  const store = cache.storeInCache.bind(cache);
  return overrideMethods(cache, {
    async storeInCache(entry: Store[0], saved: Store[1], runner?: QueryRunner): Promise<void> {
      const { level, readOnlyCall } = (routeOf(runner) ?? unit).frame();
      if (level?.transaction.readOnly || readOnlyCall !== undefined) return;
      await store(entry, saved, runner);
    },
  });
};
