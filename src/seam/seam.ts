/**
 * The way into TypeORM. Every path asks its data source for a query runner, so answering that, on
 * the one instance, makes managers, repositories, builders and lazy relations all join.
 */
import type { EntityManager, QueryRunner, ReplicationMode } from 'typeorm';
import { defineMethods, overrideMethods } from '../base/override';
import type { Unit } from '../unit/unit';
import { TrackingBroadcaster } from './broadcaster';
import { guardAfterClose } from './closed-guard';
import { managerClass } from './entity-manager';
import { sendAlone } from './lone-query';
import { registerUnit } from './lookup';
import { runnerFactory } from './query-runner';
import { replacementCheck } from './replaced-runners';
import { announceTransaction, dataOf } from './transaction-events';

/** A unit's data source, with the places where the folders above may add to it. */
export interface Seam {
  readonly unit: Unit;
  /** From now on, this class tells listeners and subscribers of each query runner's writes. */
  useBroadcaster(type: typeof TrackingBroadcaster): void;
  /** Puts methods in front of those of the unit's managers, which `base` keeps as they were. */
  extendManagers(methods: (base: EntityManager) => object): void;
  /** The same, but inside the write that the manager opens, in front of TypeORM's `native` ones. */
  extendInnermost(methods: (base: EntityManager, native: EntityManager) => object): void;
  /** Gives the data source back to its owner, without what was added through the others. */
  leave(): void;
}

/** Adds behaviour to a unit as it opens. Gives a function for what `leave()` would not take off. */
export type Extension = (seam: Seam) => (() => void) | void;

export function joinDataSource(unit: Unit): Seam {
  const { dataSource } = unit;
  let Broadcaster = TrackingBroadcaster;
  const newRunner = runnerFactory(unit, (runner, route) => new Broadcaster(runner, route));
  const base = Object.getPrototypeOf(dataSource.manager) as EntityManager;
  class Inner extends (base.constructor as typeof EntityManager) {}
  const Manager = managerClass(unit, Inner);
  const destroy = dataSource.destroy.bind(dataSource);
  const query = dataSource.query.bind(dataSource);
  const warnIfReplaced = replacementCheck(unit);
  warnIfReplaced();

  const overrides = {
    createEntityManager(runner?: QueryRunner): EntityManager {
      return new Manager(dataSource, runner);
    },
    createQueryRunner(mode: ReplicationMode = 'master'): QueryRunner {
      warnIfReplaced();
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
    /** The driver would wait forever for the connections that it does not know we hold. */
    async destroy(): Promise<void> {
      await unit.disconnect();
      await destroy();
    },
  };

  const restore = overrideMethods(dataSource, overrides);
  Object.setPrototypeOf(dataSource.manager, Manager.prototype);
  const unregister = registerUnit(unit);
  unit.onEnlist(warnIfReplaced);
  unit.onEnlist((branch, frame) => announceTransaction(unit, branch, frame));

  return {
    unit,
    useBroadcaster: (type) => (Broadcaster = type),
    extendManagers(methods) {
      const own = Object.getOwnPropertyDescriptors(Manager.prototype);
      defineMethods(
        Manager.prototype,
        methods(Object.create(Inner.prototype, own) as EntityManager),
      );
    },
    extendInnermost(methods) {
      const own = Object.getOwnPropertyDescriptors(Inner.prototype);
      defineMethods(Inner.prototype, methods(Object.create(base, own) as EntityManager, base));
    },
    leave() {
      unregister();
      Object.setPrototypeOf(dataSource.manager, base);
      restore();
      guardAfterClose(unit);
    },
  };
}
