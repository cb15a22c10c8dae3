import { sourceOf } from '../base/class-source';
import { warnOnce } from '../base/report';
import type { Unit } from '../unit/unit';

/**
 * Gives a check for a `createQueryRunner` that is not TypeORM's on the data source's prototype, which
 * the unit's own hides. It may have been put there before we were loaded, so its text has to tell.
 */
export function replacementCheck({ dataSource, name }: Unit): () => void {
  const prototype = Object.getPrototypeOf(dataSource) as { createQueryRunner: unknown };
  let checked: unknown;
  return () => {
    if (prototype.createQueryRunner === checked) return;
    checked = prototype.createQueryRunner;
    if (sourceOf(checked).includes('.driver.createQueryRunner(')) return;
    warnOnce(
      'TYPEORM_UNITS_REPLACED_RUNNER',
      `DataSource.prototype.createQueryRunner has been replaced, but unit '${name}' makes its own ` +
        `query runners and does not call it. A test helper that rolls back in this way undoes ` +
        `nothing. Use openSandbox() of typeorm-units/testing instead.`,
    );
  };
}
