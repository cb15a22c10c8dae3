/**
 * Libraries for scopes and tenants patch TypeORM's builder, to add a condition that depends on the
 * caller. SQL that was built once would give the first caller's rows to all.
 */
import { DataSource, EntityManager, InsertQueryBuilder, QueryBuilder } from 'typeorm';
import { SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';

type Methods = Record<string, unknown>;

// Read by name at each call, which costs a fraction of a loop over the names.
// prettier-ignore
const steps = (of: Methods): unknown[] => [
  of.getQuery, of.getQueryAndParameters, of.getParameters, of.getTableName, of.createWhereExpression,
];
// prettier-ignore
const readSteps = (of: Methods): unknown[] => [
  of.from, of.setFindOptions, of.applyFindOptions, of.buildWhere, of.createJoinExpression, of.getOne,
  of.getMany, of.getCount, of.getExists, of.getManyAndCount, of.getRawAndEntities, of.loadRawResults,
  of.executeEntitiesAndRawResults, of.executeCountQuery, of.executeExistsQuery,
];
const WRITERS = [InsertQueryBuilder, UpdateQueryBuilder];
const CLASSES = [DataSource, EntityManager, QueryBuilder, SelectQueryBuilder, ...WRITERS];

const verdicts = new WeakMap<object, boolean | (() => unknown)>();
const readers = [watch(SelectQueryBuilder, steps), watch(SelectQueryBuilder, readSteps)];
const writers = [
  ...WRITERS.map((type) => watch(type, steps)),
  watch(InsertQueryBuilder, (of) => [of.execute, of.values]),
  watch(UpdateQueryBuilder, (of) => [of.execute, of.set]),
];

export function buildsAsShipped(dataSource: DataSource, manager: EntityManager): boolean {
  return (
    isShipped((dataSource as unknown as Methods).createQueryBuilder) &&
    isShipped((manager as unknown as Methods).createQueryBuilder) &&
    readers.every(passes)
  );
}

/** A save reads too. */
export function savesAsShipped(dataSource: DataSource, manager: EntityManager): boolean {
  return buildsAsShipped(dataSource, manager) && writers.every(passes);
}

interface Watch {
  readonly prototype: Methods;
  readonly read: (prototype: Methods) => unknown[];
  readonly passed: unknown[];
}

function watch({ prototype }: { prototype: object }, read: Watch['read']): Watch {
  return { prototype: prototype as Methods, read, passed: [] };
}

function passes(watched: Watch): boolean {
  const methods = watched.read(watched.prototype);
  for (let at = 0; at < methods.length; at++) {
    const method = methods[at];
    if (method && method === watched.passed[at]) continue;
    if (!isShipped(method)) return false;
    watched.passed[at] = method;
  }
  return true;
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
