/**
 * The way into TypeORM. Every path asks its data source for a query runner, so answering that, on
 * the one instance, makes managers, repositories, builders and lazy relations all join.
 */
import type { DataSource, EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import { guardAfterClose } from './closed-guard';
import { managerClass } from './entity-manager';
import { sendAlone } from './lone-query';
import { runnerFactory } from './query-runner';
import { dataOf } from './transaction-events';
import type { Unit } from '../unit/unit';

const units = new WeakMap<DataSource, Unit>();

export function unitOfDataSource(dataSource: DataSource): Unit | undefined {
  return units.get(dataSource);
}

export function dataSourceOf(manager: EntityManager): DataSource {
  // `connection` is the name in TypeORM 0.3.
  const { dataSource, connection } = manager as Partial<
    Record<'dataSource' | 'connection', DataSource>
  >;
  return (dataSource ?? connection)!;
}

/** Gives a function that gives the data source back to its owner. */
export function joinDataSource(unit: Unit): () => void {
  const { dataSource } = unit;
  const newRunner = runnerFactory(unit);
  const base = Object.getPrototypeOf(dataSource.manager) as EntityManager;
  const Manager = managerClass(unit, base.constructor as typeof EntityManager);
  const destroy = dataSource.destroy.bind(dataSource);
  const query = dataSource.query.bind(dataSource);

  const overrides = {
    createEntityManager(runner?: QueryRunner): EntityManager {
      return new Manager(dataSource, runner);
    },
    createQueryRunner(mode: ReplicationMode = 'master'): QueryRunner {
      const runner = newRunner(mode);
      const { level } = unit.frame();
      if (level && dataSource.subscribers.length > 0) runner.data = dataOf(level.transaction);
      (runner as { manager: EntityManager }).manager = dataSource.createEntityManager(runner);
      return runner;
    },
    query(sql: string, values?: unknown[], runner?: QueryRunner): Promise<unknown> {
      if (runner || unit.frame().level) return query(sql, values, runner);
      return sendAlone(unit, (own) => query(sql, values, own));
    },
    /** The driver would wait forever for connections that it does not know our runners hold. */
    async destroy(): Promise<void> {
      for (const held of unit.held) void held.release();
      await destroy();
    },
  };

  const restore = overrideMethods(dataSource, overrides);
  Object.setPrototypeOf(dataSource.manager, Manager.prototype);
  units.set(dataSource, unit);

  return () => {
    units.delete(dataSource);
    Object.setPrototypeOf(dataSource.manager, base);
    restore();
    guardAfterClose(unit);
  };
}

/** Overrides methods on the one instance. Gives a function that puts back what was there. */
export function overrideMethods(target: object, methods: object): () => void {
  const before = Object.keys(methods).map(
    (key) => [key, Object.getOwnPropertyDescriptor(target, key)] as const,
  );
  Object.assign(target, methods);
  return () => {
    for (const [key, descriptor] of before) {
      if (descriptor) Object.defineProperty(target, key, descriptor);
      else Reflect.deleteProperty(target, key);
    }
  };
}
