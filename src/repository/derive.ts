/** What each verb makes of the rows that its criteria match. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { LockMode } from '../dialect/query-sql';
import { checkArity } from '../query/arguments';
import { batches } from '../query/batches';
import { NonUniqueResultError, NoResultError, QueryDerivationError } from '../query/errors';
import { Plan } from '../query/plan';
import type { Table } from '../query/table';
import { frameOf } from '../seam/lookup';
import { splitName, type NameParts } from './grammar';
import { parseCriteria } from './name-parser';
import { readPage } from './page';
import { removeMatching } from './remove';

/** A method's work on one table. It may answer, or throw, at once. */
export type Run = (manager: EntityManager, args: readonly unknown[]) => unknown;

type Action = (manager: EntityManager, values: unknown[], args: readonly unknown[]) => unknown;

export function derive(table: Table, name: string, label: string, lock?: LockMode): Run {
  const parts = splitName(name);
  if (!parts) {
    throw new QueryDerivationError(
      `${label} cannot be derived: its name must be a verb such as findBy, findOneBy or countBy, ` +
        `followed by properties.`,
    );
  }
  const criteria = { ...parseCriteria(table.metadata, parts.rest, label), lock };
  const deletes = parts.verb === 'delete' || parts.verb === 'remove';
  if (deletes && criteria.anyOf.length === 0) {
    throw new QueryDerivationError(`${label} has no condition, and would delete every row.`);
  }
  if (lock && ['count', 'exists', 'delete'].includes(parts.verb)) {
    throw new QueryDerivationError(`${label} loads no entity, so @Lock has nothing to lock.`);
  }

  const plan = new Plan(table, criteria);
  const action = actionOf(parts, plan, label);
  const arity = plan.binder.arity + (parts.verb === 'findPage' ? 1 : 0);
  return (manager, args) => {
    checkArity(args, arity, label);
    if (lock && !frameOf(manager).level) {
      throw new TransactionStateError(
        `${label} has @Lock, and a lock lasts only as long as its transaction. Call it from a ` +
          `@Transactional method or inside runInTransaction().`,
      );
    }
    return action(manager, plan.binder.bind(args, label), args);
  };
}

function actionOf({ verb, top }: NameParts, plan: Plan, label: string): Action {
  const { table, criteria } = plan;
  const { order } = criteria;
  const first = (limit: number | undefined, isStable: boolean) => {
    const window = { order: isStable ? table.totalOrder(order) : order, limit };
    return (manager: EntityManager, values: unknown[]): MaybePromise<ObjectLiteral[]> =>
      plan.entities(manager, values, window);
  };
  const single =
    (load: ReturnType<typeof first>, pick: (found: ObjectLiteral[]) => unknown): Action =>
    (manager, values) =>
      andThen(load(manager, values), pick);

  switch (verb) {
    case 'find':
    case 'findAll':
      return first(top, top !== undefined);
    case 'findFirst':
      return single(first(1, true), (found) => found[0] ?? null);
    case 'findOne':
      return single(first(2, false), (found) => atMostOne(found, label));
    case 'get':
      return single(first(2, false), (found) => required(atMostOne(found, label), table, label));
    case 'findPage':
      return (manager, values, args) => readPage(plan, manager, values, args.at(-1), label);
    case 'stream':
      return (manager, values) => batches(plan, manager, values);
    case 'count':
      return (manager, values) => plan.count(manager, values);
    case 'exists':
      return (manager, values) => plan.exists(manager, values);
    case 'delete':
      return (manager, values) => plan.delete(manager, values);
    case 'remove':
      return (manager, values) => removeMatching(plan, manager, values);
  }
}

export function atMostOne<T>(found: readonly T[], label: string): T | null {
  if (found.length <= 1) return found[0] ?? null;
  throw new NonUniqueResultError(
    `${label} gives one result, but several match. Narrow it, or ask for the first or for all.`,
  );
}

export function required<T>(found: T | null, { metadata, unit }: Table, label: string): T {
  if (found !== null) return found;
  throw new NoResultError(`${label} found no ${metadata.name} in unit '${unit.name}'.`);
}
