import { addressProblems, malformedUrlProblem } from '../option-problems';

export const MYSQL_KEYS = (
  'url host port username password database ssl socketPath driver charset timezone ' +
  'connectTimeout acquireTimeout insecureAuth supportBigNumbers bigNumberStrings dateStrings ' +
  'debug trace multipleStatements legacySpatialSupport flags enableQueryTimeout replication ' +
  'connectorPackage'
).split(' ');

export function checkMysqlOptions(options: Record<string, unknown>): string[] {
  const problems = addressProblems(options);
  if (options.url && !isWellFormed(options.url)) problems.push(malformedUrlProblem('mysql'));
  return problems;
}

/** TypeORM 0.3 would prefer the `mysql` package where that is installed. */
export function withMysqlDefaults(options: Record<string, unknown>): Record<string, unknown> {
  return { connectorPackage: 'mysql2', ...options };
}

function isWellFormed(url: unknown): boolean {
  if (typeof url !== 'string' || !/^\w+:\/\//.test(url) || !URL.canParse(url)) return false;
  const { hostname, pathname, hash } = new URL(url);
  return hostname !== 'undefined' && !(pathname + hash).includes('@');
}
