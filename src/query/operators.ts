/** The comparisons that a condition can make, with the words for each in a method's name. */

/** What an operator takes from the arguments. */
export type Takes = 'nothing' | 'value' | 'range' | 'list' | 'text';

/** The pieces that an operator's SQL is made of, already folded for `IgnoreCase`. */
export interface Operands {
  readonly column: string;
  readonly values: readonly string[];
  readonly like: () => string;
  readonly inList: (isNegated: boolean) => string;
}

export interface Operator {
  readonly words: readonly string[];
  readonly takes: Takes;
  readonly sql: (operands: Operands) => string;
  /** What follows the column when the argument is `null`, where that is allowed. */
  readonly ifNull?: string;
  /** Stands in for an argument. */
  readonly constant?: boolean;
  /** Makes a `LIKE` pattern of the argument. */
  readonly pattern?: (text: string) => string;
}

const compare =
  (sign: string) =>
  ({ column, values }: Operands): string =>
    `${column} ${sign} ${values[0]}`;
const like = (operands: Operands): string => operands.like();
const notLike = (operands: Operands): string => `NOT (${operands.like()})`;
const plain = (text: string): string => text.replace(/[%_\\]/g, '\\$&');
/** PostgreSQL refuses a backslash that has nothing to escape. */
const asWritten = (text: string): string => text.replace(/\\[^]?/g, (s) => s.padEnd(2, '\\'));
const within = (text: string): string => `%${plain(text)}%`;

// prettier-ignore
export const OPERATORS = [
  { words: ['', 'Equals'], takes: 'value', sql: compare('='), ifNull: 'IS NULL' },
  { words: ['Not', 'NotEqual'], takes: 'value', sql: compare('<>'), ifNull: 'IS NOT NULL' },
  { words: ['LessThan', 'Before'], takes: 'value', sql: compare('<') },
  { words: ['LessThanEqual', 'LessThanEquals'], takes: 'value', sql: compare('<=') },
  { words: ['GreaterThan', 'After'], takes: 'value', sql: compare('>') },
  { words: ['GreaterThanEqual', 'GreaterThanEquals'], takes: 'value', sql: compare('>=') },
  { words: ['Between'], takes: 'range', sql: (o): string => `${o.column} BETWEEN ${o.values.join(' AND ')}` },
  { words: ['Null'], takes: 'nothing', sql: (o): string => `${o.column} IS NULL` },
  { words: ['NotNull'], takes: 'nothing', sql: (o): string => `${o.column} IS NOT NULL` },
  { words: ['True'], takes: 'nothing', sql: compare('='), constant: true },
  { words: ['False'], takes: 'nothing', sql: compare('='), constant: false },
  { words: ['In'], takes: 'list', sql: (o): string => o.inList(false) },
  { words: ['NotIn'], takes: 'list', sql: (o): string => o.inList(true) },
  { words: ['Like'], takes: 'text', sql: like, pattern: asWritten },
  { words: ['NotLike'], takes: 'text', sql: notLike, pattern: asWritten },
  { words: ['StartingWith'], takes: 'text', sql: like, pattern: (text): string => `${plain(text)}%` },
  { words: ['EndingWith'], takes: 'text', sql: like, pattern: (text): string => `%${plain(text)}` },
  { words: ['Containing'], takes: 'text', sql: like, pattern: within },
  { words: ['NotContaining'], takes: 'text', sql: notLike, pattern: within },
] as const satisfies readonly Operator[];

export function operatorNamed(word: (typeof OPERATORS)[number]['words'][number]): Operator {
  return OPERATORS.find(({ words }: Operator) => words.includes(word))!;
}
