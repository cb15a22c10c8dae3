export function isUnset(value: unknown): boolean {
  return value === undefined || value === null || value === '' || Number.isNaN(value);
}

export function unsetProblem(key: string, value: unknown): string {
  const shown = value === '' ? 'empty' : String(value);
  return `${key} is ${shown}. The likely cause is an environment variable that is not set.`;
}

/** The url is not quoted: it holds the password. */
export function malformedUrlProblem(scheme: string): string {
  return (
    `url is not of the form ${scheme}://user:password@host:port/database. Special characters in ` +
    'the password must be percent-encoded. If it is built from environment variables, one may be unset.'
  );
}

/** The problems of a server's address, which comes as a `url` or in parts. */
export function addressProblems(options: Record<string, unknown>): string[] {
  const keys = ['url', 'host', 'socketPath', 'database', 'replication', 'extra'];
  const given = keys.filter((key) => !isUnset(options[key]));
  // Beside a url the parts are optional, and the other way round.
  if (given.includes('url') || given.includes('replication')) return [];
  const needed = given.includes('host') ? ['database'] : ['url', 'host', 'database'];
  const unset = needed.filter((key) => key in options && !given.includes(key));
  if (unset.length > 0) return unset.map((key) => unsetProblem(key, options[key]));
  return given.length > 0 ? [] : ['url is missing. Give a url, or a host and a database.'];
}
