import {
  aBoolean,
  aDuration,
  anArrayOf,
  aString,
  checkedOptions,
  isDuration,
  must,
  oneOf,
  type Check,
} from '../base/checks';
import { isExtendedContext, type ExtendedContext } from './contexts';
import { aStrategy, type StrategyName, type TransactionStrategy } from './strategy';

const PROPAGATIONS = [
  'REQUIRED',
  'REQUIRES_NEW',
  'NESTED',
  'SUPPORTS',
  'NOT_SUPPORTED',
  'MANDATORY',
  'NEVER',
] as const;
export type Propagation = (typeof PROPAGATIONS)[number];

/** Weakest first. */
export const ISOLATION_LEVELS = [
  'READ UNCOMMITTED',
  'READ COMMITTED',
  'REPEATABLE READ',
  'SERIALIZABLE',
] as const;
export type IsolationLevel = (typeof ISOLATION_LEVELS)[number];

export interface RetryOptions {
  /** How often the body may run, the first time included. */
  readonly attempts: number;
  /** The longest pause before the second attempt; it doubles with each further one. Default 10. */
  readonly delayMs?: number;
  /** Where the doubling stops. Default 1 000. */
  readonly maxDelayMs?: number;
}

export interface TransactionOptions {
  /** How the call relates to the current transaction. Default `'REQUIRED'`. */
  readonly propagation?: Propagation;
  /** Default: the database's. Joining a transaction of a weaker level is an error. */
  readonly isolation?: IsolationLevel;
  readonly readOnly?: boolean;
  /** The time that the call may take, all attempts together, until its commit begins. */
  readonly timeoutMs?: number;
  /** Reruns the body after a deadlock or a serialization failure, if this call began it. */
  readonly retry?: RetryOptions;
  /** The units that this call may use. Default: any. */
  readonly units?: readonly string[];
  /** Errors of these classes commit and are rethrown. */
  readonly noRollbackFor?: readonly (abstract new (...args: never[]) => unknown)[];
  /** Overrides the config's strategy. */
  readonly strategy?: StrategyName | TransactionStrategy;
  /**
   * Makes each row that the call loads or saves one object, and writes its changes at the commit. A
   * `PersistenceContext` keeps them beyond that. Default: the config's.
   */
  readonly managed?: boolean | ExtendedContext;
  /** The name in errors and traces. Default `Class.method`. */
  readonly name?: string;
}

/** Options that have been checked, with their spellings put right. */
export type CallOptions = TransactionOptions & { readonly name: string };

export function satisfies(actual: IsolationLevel, wanted: IsolationLevel): boolean {
  return ISOLATION_LEVELS.indexOf(actual) >= ISOLATION_LEVELS.indexOf(wanted);
}

function isRetry(value: unknown): boolean {
  const { attempts, delayMs = 0, maxDelayMs = 0, ...unknown } = { ...(value as RetryOptions) };
  return (
    Number.isInteger(attempts) &&
    attempts >= 1 &&
    [delayMs, maxDelayMs].every((ms) => ms === 0 || isDuration(ms)) &&
    Object.keys(unknown).length === 0
  );
}

const CHECKS: Record<keyof TransactionOptions, Check> = {
  propagation: oneOf(PROPAGATIONS),
  isolation: oneOf(ISOLATION_LEVELS),
  readOnly: aBoolean,
  timeoutMs: aDuration,
  retry: must('{ attempts, delayMs?, maxDelayMs? } with 1 or more attempts', isRetry),
  units: anArrayOf('string', 'an array of unit names'),
  noRollbackFor: anArrayOf('function', 'an array of error classes'),
  strategy: aStrategy,
  managed: must(
    'true, false or a PersistenceContext',
    (value) => typeof value === 'boolean' || isExtendedContext(value),
  ),
  name: aString,
};

/** Leaves out keys set to `undefined`, so that results can be spread over one another. */
export function checkOptions(options: unknown, place: string): TransactionOptions {
  if (options === undefined) return {};
  const notAnObject = `the options must be an object, such as { propagation: 'REQUIRES_NEW' }.`;
  return checkedOptions(options, CHECKS, place, notAnObject);
}
