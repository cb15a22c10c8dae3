/**
 * Libraries for scopes and tenants patch TypeORM's builder, to add a condition that depends on the
 * caller. SQL that was built once would give the first caller's rows to all.
 */
import { DataSource, EntityManager, InsertQueryBuilder, QueryBuilder } from 'typeorm';
import { SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';

type Methods = Record<string, unknown>;

// prettier-ignore
const STEPS = [
  'from', 'setFindOptions', 'applyFindOptions', 'buildWhere', 'getQuery', 'getQueryAndParameters',
  'getParameters', 'getTableName', 'createWhereExpression', 'createJoinExpression', 'getOne', 'getMany',
  'getCount', 'getExists', 'getManyAndCount', 'getRawAndEntities', 'executeEntitiesAndRawResults',
  'executeCountQuery', 'executeExistsQuery', 'loadRawResults',
];
const WRITE_STEPS = [
  'execute',
  'getQuery',
  'getQueryAndParameters',
  'getParameters',
  'getTableName',
];
const WRITERS = [InsertQueryBuilder, UpdateQueryBuilder];
const CLASSES = [DataSource, EntityManager, QueryBuilder, SelectQueryBuilder, ...WRITERS];

const verdicts = new WeakMap<object, boolean | (() => unknown)>();
const selectsAsShipped = watch(SelectQueryBuilder.prototype, STEPS);
const writersAsShipped = [
  watch(InsertQueryBuilder.prototype, [...WRITE_STEPS, 'values']),
  watch(UpdateQueryBuilder.prototype, [...WRITE_STEPS, 'set', 'createWhereExpression']),
];

export function buildsAsShipped(dataSource: DataSource, manager: EntityManager): boolean {
  return (
    isShipped((dataSource as unknown as Methods).createQueryBuilder) &&
    isShipped((manager as unknown as Methods).createQueryBuilder) &&
    selectsAsShipped()
  );
}

/** A save reads too. */
export function savesAsShipped(dataSource: DataSource, manager: EntityManager): boolean {
  return buildsAsShipped(dataSource, manager) && writersAsShipped.every((check) => check());
}

/** Gives a check of these methods that costs little while they stay the same. */
function watch(prototype: object, names: readonly string[]): () => boolean {
  const passed: unknown[] = [];
  return () => {
    for (let at = 0; at < names.length; at++) {
      const method = (prototype as Methods)[names[at]!];
      if (method && method === passed[at]) continue;
      if (!isShipped(method)) return false;
      passed[at] = method;
    }
    return true;
  };
}

/** A wrapper of ours, which changes no SQL, counts as the method that it calls. */
export function passesThrough(wrapper: object, called: () => unknown): void {
  verdicts.set(wrapper, called);
}

/** The patch may be older than this module, but a class keeps the text that it was declared with. */
export function isShipped(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  let verdict = verdicts.get(method);
  if (typeof verdict === 'function') return isShipped(verdict());
  if (verdict === undefined) {
    const text = Function.prototype.toString.call(method);
    verdicts.set(method, (verdict = CLASSES.some((type) => String(type).includes(text))));
  }
  return verdict;
}
