import type { EntityManager, ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import { callOf } from '../entity/save-call';
import { comparisons } from '../entity/save-watch';
import { frameOf } from '../seam/lookup';
import { hearsQueries } from '../seam/query-events';
import type { Extension } from '../seam/seam';
import { hearsTransactions } from '../seam/transaction-events';
import { isShipped } from './as-shipped';
import { sendsAsOurs } from './compiled';
import { Saver } from './saver';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;

/** Gives a manager's `save()` of one entity, without options, the fast paths of a repository's. */
export const fastManagerSaves: Extension = (seam) => {
  const { unit } = seam;
  const { dataSource } = unit;
  if (!unit.host.settings.compiledQueries) return;

  /** Whether nobody would miss TypeORM's own statements, or its calls of the runner. */
  function isUnobserved(manager: EntityManager): boolean {
    const { queryRunner: runner } = manager;
    if (runner && !(sendsAsOurs(runner) && runner.manager === manager)) return false;
    return !hearsQueries(dataSource) && !hearsTransactions(dataSource);
  }

  function saverFor(args: unknown[]): [Saver, ObjectLiteral] | undefined {
    const { target, given: entity, options } = callOf(args);
    if (options !== undefined || !isObject(entity) || Array.isArray(entity)) return undefined;
    // A persistence context has a say in what TypeORM compares it with.
    if (comparisons.has(entity)) return undefined;
    if (!dataSource.hasMetadata(target ?? entity.constructor)) return undefined;
    const metadata = dataSource.getMetadata(target ?? entity.constructor);
    return [Saver.of(unit, metadata), entity];
  }

  seam.extendInnermost((base, native) => ({
    save(this: EntityManager, ...args: unknown[]): Promise<unknown> {
      const byTypeorm = (): Promise<unknown> => (base.save as Method).apply(this, args);
      const mayBeFast = frameOf(this).level && isShipped(Reflect.get(native, 'save'));
      const [saver, entity] = (mayBeFast && isUnobserved(this) && saverFor(args)) || [];
      if (!saver) return byTypeorm();
      // TypeORM, too, first looks at the entity a moment after the call.
      return Promise.resolve()
        .then(() => saver.saveFast(this, entity!))
        .then((isSaved) => (isSaved ? entity : byTypeorm()));
    },
  }));
};
