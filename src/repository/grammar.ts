/** The verbs of a method's name. Its conditions end in the words of `query/operators.ts`. */

// prettier-ignore
const READS = [
  'find', 'findAll', 'findOne', 'get', 'findFirst', 'findPage', 'stream', 'count', 'exists',
] as const;
const WRITES = ['delete', 'remove', 'softDelete', 'restore', 'update'] as const;

export type Verb = (typeof READS)[number] | (typeof WRITES)[number];

/** Spring's words for the same. */
const SYNONYMS: Partial<Record<string, Verb>> = { findTop: 'findFirst', deleteAll: 'delete' };

const VERBS = [...READS, ...WRITES, ...Object.keys(SYNONYMS)].join('|');
const NAME = new RegExp(`^(?:(${VERBS})|find(?:Top|First)([1-9]\\d{0,8}))By(?!\\p{Ll})(.+)$`, 'u');

// prettier-ignore
const QUERY_WORDS = [
  'find', 'get(?!By[a-z])', 'read', 'fetch', 'load', 'list', 'search', 'query(?!Runner)', 'select', 'stream',
  'count', 'exists', 'delete', 'remove', 'softDelete', 'restore', 'update', 'insert', 'save',
];
const LIKE_A_QUERY = new RegExp(
  `^(?:[a-z][a-zA-Z]*By[A-Z_]|(?:${QUERY_WORDS.join('|')})[A-Z](?:[a-zA-Z]{2,}$|[a-zA-Z]{3}))`,
);

export interface NameParts {
  readonly verb: Verb;
  /** The N of `findTop<N>By` and `findFirst<N>By`. */
  readonly top: number | undefined;
  /** What follows `By`. */
  readonly rest: string;
}

/** Absent for a name that is not of the grammar. */
export function splitName(name: string): NameParts | undefined {
  const [, word = 'find', top, rest] = NAME.exec(name) ?? [];
  const verb = SYNONYMS[word] ?? (word as Verb);
  return rest ? { verb, top: top ? Number(top) : undefined, rest } : undefined;
}

export function isWrite(verb: Verb | undefined): boolean {
  return WRITES.includes(verb as never);
}

/** Whether a name was likely meant for a query, and is none that a framework asks objects for. */
export function isLikeAQuery(name: string): boolean {
  return LIKE_A_QUERY.test(name);
}
