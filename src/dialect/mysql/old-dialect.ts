import { ignore } from '../../base/maybe-promise';
import { settlesWithin } from '../../base/timers';
import type { Dialect, DialectContext } from '../dialect';
import { QueryLog } from '../query-log';
import type { Engine } from './old-engine';
import { GenericSession } from './session';
import { silenced } from '../silenced';

export function openGeneric(context: DialectContext, engine: Engine): Dialect {
  const { unit, dataSource, waitTimeoutMs } = context;
  const driver = silenced(dataSource);
  const sessionContext = { unit, engine, log: new QueryLog(dataSource) };

  return {
    name: 'generic',
    poolSize: engine.poolSize,
    replicaPoolSize: engine.replicaPoolSize,
    isShared: false,
    isolation: (wanted) => wanted ?? engine.defaultIsolation,
    async connect(replica) {
      const runner = driver.createQueryRunner(replica ? 'slave' : 'master');
      const link = engine.link(runner, await runner.connect());
      const ready = link.setUp();
      if (!(await settlesWithin(ready, waitTimeoutMs))) link.destroy();
      await ready;
      return new GenericSession(runner, link, sessionContext);
    },
    twoPhase: undefined,
    close: ignore,
  };
}
