/**
 * Libraries for scopes and tenants patch TypeORM's builder, to add a condition that depends on the
 * caller. SQL that was built once would give the first caller's rows to all.
 */
import { DataSource, EntityManager, QueryBuilder, SelectQueryBuilder } from 'typeorm';

type Methods = Record<string, unknown>;

// prettier-ignore
const STEPS = [
  'from', 'setFindOptions', 'applyFindOptions', 'buildWhere', 'getQuery', 'getQueryAndParameters',
  'getParameters', 'getTableName', 'createWhereExpression', 'createJoinExpression', 'getOne', 'getMany',
  'getCount', 'getExists', 'getManyAndCount', 'getRawAndEntities', 'executeEntitiesAndRawResults',
  'executeCountQuery', 'executeExistsQuery', 'loadRawResults',
];
const CLASSES = [DataSource, EntityManager, QueryBuilder, SelectQueryBuilder];

const verdicts = new WeakMap<object, boolean | (() => unknown)>();

export function buildsAsShipped(dataSource: DataSource, manager: EntityManager): boolean {
  const builder = SelectQueryBuilder.prototype as unknown as Methods;
  return (
    isShipped((dataSource as unknown as Methods).createQueryBuilder) &&
    isShipped((manager as unknown as Methods).createQueryBuilder) &&
    STEPS.every((step) => isShipped(builder[step]))
  );
}

/** A wrapper of ours, which changes no SQL, counts as the method that it calls. */
export function passesThrough(wrapper: object, called: () => unknown): void {
  verdicts.set(wrapper, called);
}

/** The patch may be older than this module, but a class keeps the text that it was declared with. */
function isShipped(method: unknown): boolean {
  if (typeof method !== 'function') return false;
  let verdict = verdicts.get(method);
  if (typeof verdict === 'function') return isShipped(verdict());
  if (verdict === undefined) {
    const text = Function.prototype.toString.call(method);
    verdicts.set(method, (verdict = CLASSES.some((type) => String(type).includes(text))));
  }
  return verdict;
}
