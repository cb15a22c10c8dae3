/** When a find on a unit counts as the same as on plain TypeORM. */
import { inspect } from 'node:util';
import { EntityNotFoundError } from 'typeorm';
import { IS_TYPEORM_0_3 } from '../support/differences';
import type { Find } from './finds';
import { openOrderOf } from './open-order';
import { pictureOf } from './picture';
import type { Outcome, Side } from './side';

export const isPaging = (sql: string) => sql.startsWith('SELECT DISTINCT');
const textsOf = ({ statements }: Outcome) => statements.map(([sql]) => sql);
const areEqual = (a: unknown, b: unknown) => JSON.stringify(a) === JSON.stringify(b);

/** The entities that a finder has given, and what else it has given. */
export function partsOf({ method }: Find, result: any): [any[], unknown?] {
  if (method.startsWith('findAndCount')) return result;
  if (method.startsWith('findOne')) return result ? [[result]] : [[], result];
  return method.startsWith('find') ? [result] : [[], result];
}

export async function expectSameOutcome(
  find: Find,
  plain: Side,
  actual: Outcome,
  expected: Outcome,
) {
  expectSameError(find, actual.error, expected.error);
  expect(actual.started).toEqual(expected.started);
  // The statements for several @RelationId run side by side.
  expect(actual.ended.toSorted()).toEqual(expected.ended.toSorted());
  // SQLite has one plan for a statement, and so one order.
  if (
    plain.source.options.type === 'better-sqlite3' &&
    areEqual(textsOf(actual), textsOf(expected))
  )
    expect(pictureOf(actual.result)).toEqual(pictureOf(expected.result));
  const likeness = await expectSameResult(find, plain, actual.result, expected.result);
  if (likeness === 'same') expect(actual.loads).toEqual(expected.loads);
  if (likeness === 'ties reordered')
    expect(actual.loads.toSorted()).toEqual(expected.loads.toSorted());
  return likeness;
}

export async function expectSameResult(
  find: Find,
  plain: Side,
  actual: unknown,
  expected: unknown,
) {
  if (areEqual(pictureOf(actual), pictureOf(expected))) return 'same';
  const options = find.options();
  const order = await openOrderOf(plain.source, plain.classes.get(find.type)!, options);
  const [[ours, ourRest], [theirs, theirRest]] = [actual, expected].map((all) =>
    partsOf(find, all),
  );
  expect(ourRest).toBe(theirRest);
  const isCut = !order.hasJoins && (options.take || options.skip || find.method.includes('One'));
  const labels = (entities: any[]) => entities.map(({ label }) => label).sort();
  if (isCut && !areEqual(labels(ours), labels(theirs))) {
    expect(ours.map(order.rankOf)).toEqual(theirs.map(order.rankOf));
    return 'other ties kept';
  }
  expect(pictureOf(ours, order.arrange)).toEqual(pictureOf(theirs, order.arrange));
  return 'ties reordered';
}

function expectSameError(find: Find, actual: any, expected: any) {
  // TypeORM writes a transformer's results into the operators, and quotes those. A unit need not.
  if (expected instanceof EntityNotFoundError && actual instanceof EntityNotFoundError) {
    const asGiven = new EntityNotFoundError(find.type.name, find.argument());
    return expect([expected.message, asGiven.message]).toContain(actual.message);
  }
  // TypeORM 0.3.20 does not wrap what SQLite throws as it prepares a statement. A unit does.
  if (IS_TYPEORM_0_3 && expected?.constructor.name === 'SqliteError')
    return expect(actual?.driverError.message).toBe(expected.message);
  // A statement that a unit does not send cannot be in its error.
  const hasSameStatement = !isPaging(expected?.query ?? '');
  const told = (error: any) =>
    error && {
      class: error.constructor.name,
      message: hasSameStatement ? error.message : error.message.replace(/near '.*/s, ''),
      code: error.code,
      statement: hasSameStatement && [error.query, inspect(error.parameters)],
    };
  expect(told(actual)).toEqual(told(expected));
}
