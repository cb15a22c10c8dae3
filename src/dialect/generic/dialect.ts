import type { DataSource, Driver, Logger } from 'typeorm';
import { ignore } from '../../transaction/maybe-promise';
import { settlesWithin } from '../../transaction/wait';
import type { Dialect, DialectContext } from '../dialect';
import { QueryLog } from '../query-log';
import type { Engine } from './engine';
import { GenericSession } from './session';

const SILENT: Logger = {
  logQuery: ignore,
  logQueryError: ignore,
  logQuerySlow: ignore,
  logSchemaBuild: ignore,
  logMigration: ignore,
  log: ignore,
};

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

/** A view of the driver whose runners tell no logger and no subscriber: the unit does that. */
function silenced(dataSource: DataSource): Driver {
  const value: unknown = Object.create(dataSource, {
    logger: { value: SILENT },
    subscribers: { value: [] },
  });
  // `connection` is the name in TypeORM 0.3.
  return Object.create(dataSource.driver, {
    dataSource: { value },
    connection: { value },
  }) as Driver;
}
