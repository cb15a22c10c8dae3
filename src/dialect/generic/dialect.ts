import { ignore } from '../../base/maybe-promise';
import type { Dialect, DialectContext } from '../dialect';
import { QueryLog } from '../query-log';
import { silenced } from '../silenced';
import { levelFor, type Profile } from './profile';
import { GenericSession } from './session';

interface PoolOptions {
  readonly poolSize?: number;
  readonly replication?: { readonly slaves: readonly unknown[] };
}

export function openGeneric(context: DialectContext, profile: Profile): Dialect {
  const { unit, dataSource, waitTimeoutMs } = context;
  const sessionContext = { unit, profile, waitTimeoutMs, log: new QueryLog(dataSource) };
  const options = dataSource.options as PoolOptions;
  const isShared = profile.defaultPoolSize === undefined;
  const poolSize = isShared ? 1 : (options.poolSize ?? profile.defaultPoolSize);
  let previous: GenericSession | undefined;

  return {
    querySql: profile.querySql,
    poolSize,
    replicaPoolSize: poolSize * (options.replication?.slaves.length ?? 0),
    isShared,
    takesNamedValues: !isShared,
    isolation: (wanted) => levelFor(profile, wanted),
    async connect(replica) {
      await previous?.settle();
      const driver = Object.assign(silenced(dataSource), profile.driverView);
      const runner = driver.createQueryRunner(replica ? 'slave' : 'master');
      const session = new GenericSession(runner, await runner.connect(), sessionContext);
      profile.onConnect?.(session.native, () => session.inTransaction);
      if (isShared) previous = session;
      return session;
    },
    twoPhase: undefined,
    close: profile.close?.bind(profile) ?? ignore,
  };
}
