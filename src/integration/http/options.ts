import type { Container } from '../../application/application';
import { aDuration, aFunction, asGiven, checkKeys, type Check } from '../../base/checks';
import { ConfigurationError } from '../../base/errors';
import { isObject } from '../../base/objects';
import type { Visitor } from '../../container/request';
import { checkOptions, type TransactionOptions } from '../../transaction/options';

/** A request's transaction is always a new one, runs once, and is rolled back by every error. */
export type RequestTransactionOptions = Omit<
  TransactionOptions,
  'propagation' | 'retry' | 'noRollbackFor'
>;

export interface RequestScopeOptions<Request> {
  /** An id that the server has verified. Default: that of express-session or `@fastify/session`. */
  readonly sessionId?: (request: Request) => string | undefined;
  /** Default: the query's `cid` parameter. */
  readonly cid?: (request: Request) => string | undefined;
  /** Runs requests in a transaction that commits before the response is sent. Default `false`. */
  readonly transaction?:
    | boolean
    | RequestTransactionOptions
    | ((request: Request) => boolean | RequestTransactionOptions | undefined);
  /** How long a handler keeps its scope after the response has closed. Default 30 000. */
  readonly graceMs?: number;
}

/** What the options say about one request. */
export interface Plan {
  readonly app: Container;
  readonly visitor: Visitor;
  readonly transaction: TransactionOptions | undefined;
  readonly graceMs: number;
}

const DEFAULT_GRACE_MS = 30_000;
const DEFAULT_TIMEOUT_MS = 60_000;
const REFUSED = ['propagation', 'retry', 'noRollbackFor'] as const;
const CHECKS = { sessionId: aFunction, cid: aFunction, transaction: asGiven, graceMs: aDuration };

/** Checks the options now, and gives what applies them to a request. */
export function planner<Request extends { url?: string; method?: string }>(
  place: string,
  app: Container,
  options: RequestScopeOptions<Request>,
  hostSessionId?: (request: Request) => string | undefined,
  moreChecks?: Record<string, Check>,
): (request: Request) => Plan {
  const problems: string[] = [];
  const refuse = (problem: string): void => void problems.push(`${place}: ${problem}`);
  if (typeof (app as Partial<Container> | undefined)?.runInRequest !== 'function') {
    refuse('the first argument must be the awaited result of createContainer().');
  }
  if (!isObject(options)) refuse('the options must be an object.');
  const checked: typeof options = checkKeys({ ...options }, { ...CHECKS, ...moreChecks }, refuse);
  if (problems.length > 0) throw new ConfigurationError(problems);

  const { sessionId = hostSessionId, cid = cidInQuery, graceMs = DEFAULT_GRACE_MS } = checked;
  const { transaction } = checked;
  const fixed = typeof transaction === 'function' ? undefined : readTransaction(transaction, place);
  return (request) => {
    const chosen =
      typeof transaction === 'function' ? readTransaction(transaction(request), place) : fixed;
    return {
      app,
      visitor: { sessionId: readSessionId(sessionId?.(request), place), cid: cid(request) },
      transaction: chosen && { name: `HTTP ${request.method}`, ...chosen },
      graceMs,
    };
  };
}

function cidInQuery({ url = '' }: { url?: string }): string | undefined {
  const start = url.indexOf('?');
  return start < 0 ? undefined : (new URLSearchParams(url.slice(start)).get('cid') ?? undefined);
}

function readSessionId(id: unknown, place: string): string | undefined {
  if (typeof id === 'string' || id === undefined || id === null) return id ?? undefined;
  throw new ConfigurationError(`${place}: sessionId must give a string, and cannot be async.`);
}

function readTransaction(choice: unknown, place: string): TransactionOptions | undefined {
  if (choice === undefined || choice === false) return undefined;
  if (choice instanceof Promise) {
    throw new ConfigurationError(`${place}: the function in transaction cannot be async.`);
  }
  const options = checkOptions(choice === true ? {} : choice, `${place}, in transaction`);
  const refused = REFUSED.find((key) => key in options);
  if (refused) {
    throw new ConfigurationError(
      `${place}: a request's transaction cannot have ${refused}. Leave this request without ` +
        `one, and put that option on a @Transactional method.`,
    );
  }
  return { timeoutMs: DEFAULT_TIMEOUT_MS, ...options };
}
