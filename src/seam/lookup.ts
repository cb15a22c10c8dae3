/** From TypeORM's objects to ours. */
import type { DataSource, EntityManager, EntityMetadata, QueryRunner } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { shared, VERSION } from '../base/shared';
import { currentFrame, type Frame } from '../transaction/context';
import { unitDataSources } from '../transaction/warnings';
import type { Unit } from '../unit/unit';
import type { Route } from './route';

export const ROUTE: unique symbol = Symbol.for(`typeorm-units ${VERSION} route`);
export type RoutedRunner = QueryRunner & { readonly [ROUTE]: Route };

const units = shared('units', () => new WeakMap<DataSource, Unit>());

/** Gives a function that takes the entry out again. */
export function registerUnit(unit: Unit): () => void {
  units.set(unit.dataSource, unit);
  unitDataSources.add(unit.dataSource);
  return () => {
    units.delete(unit.dataSource);
    unitDataSources.delete(unit.dataSource);
  };
}

export function unitOfDataSource(dataSource: DataSource): Unit | undefined {
  return units.get(dataSource);
}

export function dataSourceOf(owner: EntityManager | EntityMetadata): DataSource {
  // `connection` is the name in TypeORM 0.3.
  const { dataSource, connection } = owner as Partial<
    Record<'dataSource' | 'connection', DataSource>
  >;
  return (dataSource ?? connection)!;
}

export function unitOf(manager: EntityManager): Unit {
  const unit = unitOfDataSource(dataSourceOf(manager));
  if (unit) return unit;
  throw new ConfigurationError(
    `This entity manager belongs to no open unit, so it cannot take part in transactions. ` +
      `Give its DataSource to openUnits(), or list it under units in the config.`,
  );
}

export function routeOf(runner: QueryRunner | undefined): Route | undefined {
  return (runner as RoutedRunner | undefined)?.[ROUTE];
}

/** The frame in which this manager's next statement would run. */
export function frameOf(manager: EntityManager): Frame {
  const source = routeOf(manager.queryRunner) ?? unitOfDataSource(dataSourceOf(manager));
  return source ? source.frame() : currentFrame();
}
