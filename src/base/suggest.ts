/** The candidates that `typed` may be a slip for, nearest first. */
export function nearest(typed: string, candidates: Iterable<string>): string[] {
  const tolerance = Math.max(typed.length > 3 ? 2 : 1, Math.floor(typed.length / 3));
  return [...candidates]
    .map((name) => ({ name, distance: editDistance(typed.toLowerCase(), name.toLowerCase()) }))
    .filter(({ distance }) => distance <= tolerance)
    .sort((a, b) => a.distance - b.distance)
    .map(({ name }) => name);
}

/** A sentence to append to a message, with its leading space; empty when nothing is near. */
export function didYouMean(typed: string, candidates: Iterable<string>): string {
  const [best] = nearest(typed, candidates);
  return best === undefined ? '' : ` Did you mean '${best}'?`;
}

export function quoted(names: Iterable<string>): string {
  return [...names].map((name) => `'${name}'`).join(', ');
}

/** The choice that `typed` spells, ignoring case and the difference between `_`, `-` and space. */
export function spelled<T extends string>(typed: unknown, choices: readonly T[]): T | undefined {
  if (typeof typed !== 'string') return undefined;
  const bare = (text: string): string => text.toLowerCase().replace(/[\s_-]/g, '');
  return choices.find((choice) => choice === typed || bare(choice) === bare(typed));
}

/** Why `typed` is none of the choices, as the end of a sentence. */
export function notOneOf(typed: unknown, choices: readonly string[]): string {
  const problem = `must be one of ${quoted(choices)}`;
  return typeof typed === 'string'
    ? `${problem}, not '${typed}'.${didYouMean(typed, choices)}`
    : `${problem}.`;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j]! + (a[i] === b[j] ? 0 : 1), row[j + 1]! + 1, next[j]! + 1));
    }
    row = next;
  }
  return row[b.length]!;
}

/** The words that follow "there is" for a unit that is not among `names`, or for a lacking default. */
export function noSuchUnit(name: string | undefined, names: readonly string[]): string {
  return name === undefined
    ? `no default unit. Name one of ${quoted(names)}, or set defaultUnit.`
    : `no unit '${name}'.${didYouMean(name, names)} The units are ${quoted(names)}.`;
}
