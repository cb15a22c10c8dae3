import { createHash } from 'node:crypto';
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

/** The same SQL gives each tenant other rows, so an entry answers only under the settings it had. */
export const queryCacheBySettings: Extension = ({ unit }) => {
  const { queryResultCache: cache, driver } = unit.dataSource;
  if (!cache || !unit.askSettings || !unit.dialect.hasLocalSettings) return;
  const [get, store] = [cache.getFromCache.bind(cache), cache.storeInCache.bind(cache)];
  const isTable = cache instanceof DbQueryResultCache;
  const table = (cache as { queryResultCacheTable?: string }).queryResultCacheTable;
  const marked = (entry: Store[0], runner: QueryRunner | undefined): Store[0] => {
    const settings = unit.settingsIn((routeOf(runner) ?? unit).frame()) ?? [];
    const digest = createHash('sha256').update(JSON.stringify([...settings]));
    return { ...entry, query: `${entry.query} -- SETTINGS: ${digest.digest('base64')}` };
  };

  return overrideMethods(cache, {
    // A tenant's search path need not lead to the table.
    ...(isTable && !table!.includes('.') && { queryResultCacheTable: `${driver.schema}.${table}` }),
    async getFromCache(given: Store[0], runner?: QueryRunner): Promise<Store[1]> {
      const entry = marked(given, runner);
      const saved = await get(entry, runner);
      const markOf = ({ query }: Store[0]): unknown => query?.split(' -- SETTINGS: ').at(-1);
      if (!saved || markOf(saved) === markOf(entry)) return saved;
      // An id has one entry for all, so that `remove()` reaches it. The table's row must be reused.
      return isTable ? { ...saved, time: 0, duration: 0 } : undefined;
    },
    async storeInCache(entry: Store[0], saved: Store[1], runner?: QueryRunner): Promise<void> {
      await store(marked(entry, runner), saved, runner);
    },
  });
};
