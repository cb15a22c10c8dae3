/** Reads what follows `By` against an entity's properties, trying every way to split it. */
import type { EntityMetadata } from 'typeorm';
import { nearest, quoted } from '../base/suggest';
import type { Condition, Criteria, Ordering } from '../query/criteria';
import { QueryDerivationError } from '../query/errors';
import { OPERATORS, type Operator } from '../query/operators';
import { pathsAt, propertyNames, type PropertyPath, type Take } from '../query/property-path';
import { assertSortable } from '../query/sort';

const SPELLINGS = OPERATORS.flatMap((operator: Operator) =>
  operator.words
    .flatMap((word) => [word, `Is${word}`])
    .flatMap((word) => [
      { text: word, operator, ignoresCase: false },
      { text: `${word}IgnoreCase`, operator, ignoresCase: true },
    ]),
);
const DIRECTIONS = [
  ['Asc', 'ASC'],
  ['Desc', 'DESC'],
] as const;

const capitalise = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);
const after = (text: string | undefined, word: string): string | undefined =>
  text?.startsWith(word) ? text.slice(word.length) : undefined;

const takeProperty: Take = (text, path) =>
  path.split('.').reduce<string | undefined>((rest, key) => {
    return (
      after(rest, capitalise(key)) ?? after(rest, `_${capitalise(key)}`) ?? after(rest, `_${key}`)
    );
  }, text);

/** `label` names the method in errors. */
export function parseCriteria(metadata: EntityMetadata, text: string, label: string): Criteria {
  const readings: Criteria[] = [];
  /** The furthest place at which a property was expected. */
  let stuckAt = text;

  const paths = (rest: string): [PropertyPath, string][] => {
    if (rest.length < stuckAt.length) stuckAt = rest;
    return pathsAt(metadata, rest, takeProperty);
  };
  const readOrder = (rest: string | undefined, anyOf: Condition[][], order: Ordering[]): void => {
    if (rest === undefined) return;
    for (const [path, left] of paths(rest)) {
      if (left === '') readings.push({ anyOf, order: [...order, { path, direction: 'ASC' }] });
      for (const [word, direction] of DIRECTIONS) {
        const longer = [...order, { path, direction }];
        if (left === word) readings.push({ anyOf, order: longer });
        else readOrder(after(left, word), anyOf, longer);
      }
    }
  };
  const readCondition = (
    rest: string | undefined,
    done: Condition[][],
    open: Condition[],
  ): void => {
    if (rest === undefined) return;
    for (const [path, afterPath] of paths(rest)) {
      for (const { text: word, operator, ignoresCase } of SPELLINGS) {
        const left = after(afterPath, word);
        if (left === undefined) continue;
        const group = [...open, { path, operator, ignoresCase }];
        if (left === '') readings.push({ anyOf: [...done, group], order: [] });
        readCondition(after(left, 'And'), done, group);
        if (!left.startsWith('OrderBy') || paths(left.slice(2)).length > 0) {
          readCondition(after(left, 'Or'), [...done, group], []);
        }
        readOrder(after(left, 'OrderBy'), [...done, group], []);
      }
    }
  };
  readCondition(text, [], []);
  readOrder(after(text, 'OrderBy'), [], []);

  if (readings.length === 0) throw unknownProperty(metadata, stuckAt, label);
  const fewest = Math.min(...readings.map(stepsOf));
  const best = readings.filter((reading) => stepsOf(reading) === fewest);
  if (best.length > 1) {
    throw new QueryDerivationError(
      `${label} is ambiguous: it can be read as ${best.map(describe).join(' or as ')}. Mark the ` +
        `steps of a path with _, or write the method by hand.`,
    );
  }
  for (const { path } of best[0]!.order) assertSortable(path, label);
  return best[0]!;
}

function stepsOf({ anyOf, order }: Criteria): number {
  return [...anyOf.flat(), ...order].reduce(
    (sum, { path }) => sum + path.name.split('.').length - 1,
    0,
  );
}

function describe({ anyOf, order }: Criteria): string {
  const one = ({ path, operator }: Condition): string => `${path.name} ${operator.words[0]}`.trim();
  const where = anyOf.map((group) => group.map(one).join(' And ')).join(' Or ');
  const sorted = order.map(({ path, direction }) => `${path.name} ${direction}`).join(', ');
  return `(${[where, sorted].filter(Boolean).join(' OrderBy ')})`;
}

function unknownProperty(metadata: EntityMetadata, rest: string, label: string): Error {
  const own = propertyNames(metadata);
  const related = metadata.relations.flatMap(({ propertyPath, inverseEntityMetadata }) =>
    propertyNames(inverseEntityMetadata).map((name) => `${propertyPath}.${name}`),
  );
  const bySpelling = new Map([...related, ...own].map((name) => [name.replaceAll('.', ''), name]));
  // The property may end before any capital, and the longest guess is the likeliest.
  const guesses = [...rest.matchAll(/(?<=.)(?=[A-Z_]|$)/g)].map(({ index }) =>
    rest.slice(0, index),
  );
  const near = new Set(guesses.reverse().flatMap((guess) => nearest(guess, bySpelling.keys())));
  const names = [...near].slice(0, 3).map((spelling) => bySpelling.get(spelling)!);
  const hint = names.length > 0 ? `Nearest: ${quoted(names)}.` : `It has ${quoted(own)}.`;
  const problem = rest
    ? `'${rest}' is not a property of ${metadata.name}, with or without an operator`
    : `a property of ${metadata.name} is missing at its end`;
  return new QueryDerivationError(`${label} cannot be derived: ${problem}. ${hint}`);
}
