import { MAX_TIMER_MS } from '../../base/timers';
import { addressProblems, malformedUrlProblem } from '../option-problems';

export const POSTGRES_KEYS = (
  'url host port username password database ssl applicationName schema driver nativeDriver ' +
  'useUTC replication connectTimeoutMS uuidExtension poolErrorHandler logNotifications ' +
  'installExtensions parseInt8 extensions'
).split(' ');

export function checkPostgresOptions(options: Record<string, unknown>): string[] {
  const problems = addressProblems(options);
  const { url, extra, nativeDriver } = options;
  if (url && !isWellFormed(url)) problems.push(malformedUrlProblem('postgres'));
  if ((extra as { pipeline?: unknown } | undefined)?.pipeline) {
    problems.push(
      'extra.pipeline is not supported: BEGIN already travels with the first statement.',
    );
  }
  if (nativeDriver) problems.push('nativeDriver is not supported. Remove it to use pg itself.');
  return problems;
}

export function withPostgresDefaults(
  options: Record<string, unknown>,
  waitTimeoutMs: number,
): Record<string, unknown> {
  const connectTimeoutMS = options.connectTimeoutMS ?? defaultConnectTimeout(waitTimeoutMs);
  // TypeORM would switch to pg-native where that is installed.
  return { ...options, connectTimeoutMS, nativeDriver: false };
}

/** Otherwise a server that never answers keeps a pool slot. It comes after our own, clearer error. */
export function defaultConnectTimeout(waitTimeoutMs: number): number {
  return Math.min(waitTimeoutMs + 1000, MAX_TIMER_MS);
}

function isWellFormed(url: unknown): boolean {
  if (typeof url !== 'string') return false;
  if (url.startsWith('/') || url.startsWith('socket:')) return true;
  // pg allows a user without a host, which the URL standard does not.
  const complete = url.replace('@/', '@localhost/');
  if (!/^(?:postgres(?:ql)?|pg):\/\//.test(url) || !URL.canParse(complete)) return false;
  const { hostname, username, pathname, search, hash } = new URL(complete);
  const rest = pathname + hash + (username === '' && !search.includes('=') ? search : '');
  return hostname !== 'undefined' && !rest.includes('@');
}
