/** Writes criteria as SQL. Their values are the parameters `v0`, `v1` and so on. */
import type { ObjectLiteral } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import { EMPTY_LIST } from './arguments';
import { valueCount, type Condition, type Criteria } from './criteria';
import { foreignKeyOf, pathTo, routeOf, type PropertyPath } from './property-path';
import type { Table } from './table';

/** `deleted` has the routes whose joins take in soft-deleted rows. */
export type RefOf = (path: PropertyPath, deleted?: ReadonlySet<string>) => string;

/** The statement that the conditions are written for. */
export interface Scope {
  readonly refOf: RefOf;
  readonly mayJoin: (relation: Relation) => boolean;
  /** The test that a row is among those of a subquery, which may join anything. */
  readonly among: (where: (refOf: RefOf) => string) => string;
  /** Whether it is left to the conditions to keep soft-deleted rows out. */
  readonly hidesDeleted: boolean;
}

/** A condition with its values, and with the column that is compared. */
interface Bound extends Condition {
  readonly values: readonly unknown[];
  readonly names: readonly string[];
  readonly asksForNull: boolean;
  readonly stored: PropertyPath;
}

export function conditionsOf(
  table: Table,
  { anyOf }: Criteria,
  values: readonly unknown[],
  scope: Scope,
): [string, ObjectLiteral] {
  const { deleteDateColumn } = table.metadata;
  const parameters: ObjectLiteral = {};
  let next = 0;

  const bind = (condition: Condition): Bound => {
    const own = values.slice(next, next + valueCount(condition.operator));
    const names = own.map(() => `v${next++}`);
    const asksForNull = own.length === 0 || own[0] === null;
    if (!asksForNull && own[0] !== EMPTY_LIST)
      names.forEach((name, index) => (parameters[name] = own[index]));
    const stored = foreignKeyOf(condition.path, asksForNull);
    return { ...condition, values: own, names, asksForNull, stored };
  };
  const groups = anyOf.map((conditions) => {
    const group = conditions.map(bind);
    const deleted = new Set(group.filter(reachesDeleted).map((c) => routeOf(c.stored.relations)));
    const render = (some: Bound[], refOf: RefOf): string[] =>
      some.map((bound) => comparison(table, bound, refOf(bound.stored, deleted)));

    const isInReach = group.every(({ stored }) => stored.relations.every(scope.mayJoin));
    // A statement that has waited for a row tests it again, but not in its subqueries.
    const here = isInReach ? group : group.filter(({ stored }) => stored.relations.length === 0);
    const tests = render(here, scope.refOf);
    if (!isInReach) tests.push(scope.among((refOf) => render(group, refOf).join(' AND ')));
    if (scope.hidesDeleted && deleteDateColumn && !conditions.some(isOnDeleteDate))
      tests.push(`${scope.refOf(pathTo(deleteDateColumn))} IS NULL`);
    return tests.join(' AND ');
  });
  return [`(${groups.join(' OR ')})`, parameters];
}

/** Whether it is about the delete date of the entity itself. */
export function isOnDeleteDate({ path }: Condition): boolean {
  return path.column.isDeleteDate && path.relations.length === 0;
}

export function columnRef({ driver }: Table, escapedAlias: string, column: Column): string {
  if (column.isVirtualProperty && column.query) return `(${column.query(escapedAlias)})`;
  return `${escapedAlias}.${driver.escape(column.databaseName)}`;
}

/** A row stays linked when it is soft-deleted, so its key still finds what refers to it. */
function reachesDeleted({ stored: { column, relations }, asksForNull }: Bound): boolean {
  const last = relations.at(-1);
  const isReferredTo = !!last && (last.isWithJoinColumn || last.isManyToMany);
  return column.isDeleteDate || (isReferredTo && column.isPrimary && !asksForNull);
}

function comparison({ sql }: Table, bound: Bound, ref: string): string {
  const { path, operator, values, names } = bound;
  if (values[0] === null) return `${ref} ${operator.ifNull}`;
  const isPattern = operator.takes === 'text';
  const ignoresCase = bound.ignoresCase || (isPattern && sql.ignoresCase(path.column));
  const fold = (text: string): string => (ignoresCase ? `LOWER(${text})` : text);
  const column = fold(
    ignoresCase || isPattern ? sql.asText(ref) : sql.comparable(path.column, ref),
  );
  const operands = names.map((name) => fold(`:${name}`));
  return operator.sql({
    column,
    values: operands,
    like: () => sql.like(column, operands[0]!),
    inList: (isNegated) =>
      values[0] === EMPTY_LIST
        ? `1 = ${Number(isNegated)}`
        : sql.inList({ column: path.column, ref: column, name: names[0]!, isNegated, ignoresCase }),
  });
}
