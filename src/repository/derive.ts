/** What each verb makes of the rows that its criteria match. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen } from '../base/maybe-promise';
import type { LockMode } from '../dialect/query-sql';
import { checkArity, isRecord } from '../query/arguments';
import { deleteRows, restoreRows, softDeleteRows, updateRows } from '../query/bulk';
import { NonUniqueResultError, NoResultError, QueryDerivationError } from '../query/errors';
import { Plan } from '../query/plan';
import type { Table } from '../query/table';
import { Finder, type Call, type Habits } from './finder';
import { isWrite, splitName, type NameParts, type Verb } from './grammar';
import { parseCriteria } from './name-parser';
import { removeMatching } from './remove';

/** A method's work on one table. It may answer, or throw, at once. */
export type Run = (manager: EntityManager, args: readonly unknown[]) => unknown;

/** `last` is the argument after those of the conditions: a page's request, or a patch. */
type Action = (finder: Finder, call: Call, last: unknown) => unknown;

const list: Action = (finder, call) => finder.list(call);
const single =
  (pick: (found: ObjectLiteral[], label: string, table: Table) => unknown): Action =>
  (finder, call) =>
    andThen(finder.list(call), (found) => pick(found, call.label, finder.plan.table));

const ACTIONS: Record<Verb, Action> = {
  find: list,
  findAll: list,
  findFirst: single((found) => found[0] ?? null),
  findOne: single(atMostOne),
  get: single((found, label, table) => required(atMostOne(found, label), table, label)),
  findPage: (finder, call, request) => finder.page(call, request),
  stream: (finder, call) => finder.stream(call),
  count: (finder, call) => finder.count(call),
  exists: (finder, call) => finder.exists(call),
  delete: (finder, call) => deleteRows(finder.rows(call)),
  remove: (finder, call) => removeMatching(finder.rows(call)),
  softDelete: (finder, call) => softDeleteRows(finder.rows(call)),
  restore: (finder, call) => restoreRows(finder.rows(call)),
  update: (finder, call, patch) => updateRows(finder.rows(call), patch, call.label),
};
const WITHOUT_OPTIONS: readonly Verb[] = ['softDelete', 'restore', 'update'];

export function derive(table: Table, name: string, label: string, lock?: LockMode): Run {
  const parts = splitName(name);
  if (!parts) {
    throw new QueryDerivationError(
      `${label} cannot be derived: its name must be a verb such as findBy, findOneBy or countBy, ` +
        `followed by properties.`,
    );
  }
  const { verb } = parts;
  const { metadata } = table;
  const criteria = parseCriteria(metadata, parts.rest, label);
  if (isWrite(verb) && criteria.anyOf.length === 0) {
    const what = verb === 'update' || verb === 'restore' ? verb : 'delete';
    throw new QueryDerivationError(`${label} has no condition, and would ${what} every row.`);
  }
  if (lock && ['count', 'exists', 'delete', ...WITHOUT_OPTIONS].includes(verb)) {
    throw new QueryDerivationError(`${label} loads no entity, so @Lock has nothing to lock.`);
  }
  if ((verb === 'softDelete' || verb === 'restore') && !metadata.deleteDateColumn) {
    throw new QueryDerivationError(`${label} needs a @DeleteDateColumn on ${metadata.name}.`);
  }

  const plan = new Plan(table, criteria);
  const finder = new Finder(plan, { ...habitsOf(parts), lock: lock && { mode: lock } });
  const action = ACTIONS[verb];
  const arity = plan.binder.arity + (verb === 'findPage' || verb === 'update' ? 1 : 0);
  const takesOptions = !WITHOUT_OPTIONS.includes(verb);
  return (manager, args) => {
    const options = args[arity];
    const hasOptions =
      takesOptions && args.length === arity + 1 && (options === undefined || isRecord(options));
    if (!hasOptions) checkArity(args, arity, label);
    const values = plan.binder.bind(args, label);
    return action(finder, { manager, label, values, options }, args[arity - 1]);
  };
}

function habitsOf({ verb, top }: NameParts): Habits {
  if (verb === 'findFirst') return { top: 1, isStable: true };
  // A second shows that there are several.
  if (verb === 'findOne' || verb === 'get') return { top: 2 };
  return { top, isStable: top !== undefined };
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
