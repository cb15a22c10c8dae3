/** The verbs of a method's name. Its conditions end in the words of `query/operators.ts`. */

// prettier-ignore
const VERBS = [
  'find', 'findAll', 'findOne', 'get', 'findFirst', 'findPage', 'stream', 'count', 'exists', 'delete', 'remove',
] as const;

export type Verb = (typeof VERBS)[number];

const NAME = new RegExp(`^(?:(${VERBS.join('|')})|findTop([1-9]\\d{0,8}))By(?!\\p{Ll})(.+)$`, 'u');

export interface NameParts {
  readonly verb: Verb;
  /** The N of `findTop<N>By`. */
  readonly top: number | undefined;
  /** What follows `By`. */
  readonly rest: string;
}

/** Absent for a name that is not of the grammar. */
export function splitName(name: string): NameParts | undefined {
  const [, verb = 'find', top, rest] = NAME.exec(name) ?? [];
  return rest ? { verb: verb as Verb, top: top ? Number(top) : undefined, rest } : undefined;
}
