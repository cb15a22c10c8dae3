import type { DataSource, QueryRunner, ReplicationMode } from 'typeorm';
import { defineMethods } from '../base/override';
import type { Unit } from '../unit/unit';

const lastUnits = new WeakMap<DataSource, Unit>();

/**
 * A transaction's body may outlive `close()`. On a data source that has gone back to its owner, its
 * statements would commit one by one, so they are refused. All other work is plain TypeORM's.
 */
export function guardAfterClose(closed: Unit): void {
  const { dataSource } = closed;
  const isGuarded = lastUnits.has(dataSource);
  lastUnits.set(dataSource, closed);
  if (isGuarded) return;

  const createQueryRunner = dataSource.createQueryRunner.bind(dataSource);
  const guarded = (mode?: ReplicationMode): QueryRunner => {
    const unit = lastUnits.get(dataSource)!;
    const { level } = unit.frame();
    if (!level) return createQueryRunner(mode);
    level.assertActive(`A statement on unit '${unit.name}'`);
    throw unit.host.closedError(unit.name);
  };
  defineMethods(dataSource, { createQueryRunner: guarded });
}
