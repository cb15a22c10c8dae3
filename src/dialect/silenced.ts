import type { DataSource, Driver } from 'typeorm';
import { SILENT } from './query-log';

/** A view of the driver whose runners tell no logger and no subscriber: the unit does that. */
export function silenced(dataSource: DataSource): Driver {
  const value: unknown = Object.create(dataSource, {
    logger: { value: SILENT },
    subscribers: { value: [] },
  });
  // `connection` is the name in TypeORM 0.3.
  return Object.create(dataSource.driver, {
    dataSource: { value },
    connection: { value },
    // A driver with one connection would hand out the runner that it has kept.
    queryRunner: { value: undefined, writable: true },
  }) as Driver;
}
